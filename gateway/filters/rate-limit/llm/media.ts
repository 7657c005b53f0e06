import type { JsonWalker } from '../../../services/format/json-walker.ts';
import { BYTES_PER_TOKEN } from './counts.ts';

/** An image costs about this whatever its size. Audio and documents are taken at a token for each `MEDIA_BYTES`. */
const MEDIA_TOKENS = 1500;
const MEDIA_BYTES = 400;
/** Where each API takes Base64. Under the same key anywhere else, such as in a tool's arguments, a model reads text. */
const PLACES = [
  /^messages\.\d+\.content\.\d+\.(?:image_url(?:\.url)?|file\.file_data|input_audio\.data)$/,
  /^messages\.\d+\.content\.\d+\.(?:content\.\d+\.)?source\.data$/,
  /^input\.\d+\.(?:content|output)\.\d+\.(?:image_url|file_data|input_audio\.data)$/,
  /^contents\.\d+\.parts\.\d+\.inline(?:D|_d)ata\.data$/,
];
const KINDS = new Set<unknown>(['type', 'media_type', 'mimeType', 'mime_type']);

/** Finds the images, audio and documents in a request, which take far more bytes for a token than text does. */
export class MediaReader {
  /** Bytes of Base64 beyond those that the media's tokens would be as text. */
  excess = 0;
  /** Of the innermost open object, which may still say that its data is text. */
  #pending = 0;
  #isText = false;

  visit(walker: JsonWalker): void {
    const { path, type, start, end } = walker;
    if (type === 'object') {
      if (!this.#isText) this.excess += this.#pending;
      this.#pending = 0;
      this.#isText = false;
    }
    if (type !== 'string') return;
    if (KINDS.has(path.at(-1))) this.#isText ||= /^text/i.test(walker.text() ?? '');
    const excess = end - start - BYTES_PER_TOKEN * Math.max(MEDIA_TOKENS, (end - start) / MEDIA_BYTES);
    if (excess > 0 && PLACES.some((place) => place.test(path.join('.')))) this.#pending += excess;
  }
}
