import type { JsonWalker } from '../../services/format/json-walker.ts';
import { BYTES_PER_TOKEN } from './counts.ts';

/** An image costs about this whatever its size. Audio and documents are taken at a token for each `MEDIA_BYTES`. */
const MEDIA_TOKENS = 1500;
export const MEDIA_BYTES = 400;
const KINDS = new Set<unknown>(['type', 'media_type', 'mimeType', 'mime_type']);
/** No API takes media deeper than this. */
const MAX_DEPTH = 12;

/** Finds the images, audio and documents in a request, which take far more bytes for a token than text does. */
export class MediaReader {
  /** Bytes of Base64 beyond those that the media's tokens would be as text. */
  excess = 0;
  /** Of the innermost open object, which may still say that its data is text. */
  #pending = 0;
  #isText = false;
  readonly #places: RegExp | undefined;

  constructor(places: RegExp | undefined) {
    this.#places = places;
  }

  visit(walker: JsonWalker): void {
    const { path, type, start, end } = walker;
    if (type === 'object') {
      if (!this.#isText) this.excess += this.#pending;
      this.#pending = 0;
      this.#isText = false;
    }
    if (type !== 'string') return;
    if (KINDS.has(walker.key)) this.#isText ||= /^text/i.test(walker.text() ?? '');
    const excess = end - start - BYTES_PER_TOKEN * Math.max(MEDIA_TOKENS, (end - start) / MEDIA_BYTES);
    if (excess > 0 && path.length <= MAX_DEPTH && this.#places?.test(path.join('.'))) this.#pending += excess;
  }
}
