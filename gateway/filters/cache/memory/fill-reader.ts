import { BodyCancelled, type BodyStream } from '../../../engine/body.ts';
import type { HeaderList } from '../../../engine/headers.ts';
import type { Origin } from '../origin.ts';
import { PAGE_BYTES } from './body.ts';
import type { Fill } from './fill.ts';

export type Resumer = Pick<Origin, 'resume'>;

/** One reader's place in a body that is still arriving. Without `origin` it is the fill's follower. */
export class FillReader implements BodyStream {
  readonly length: number | undefined;
  trailers: HeaderList | undefined = undefined;
  position: number;
  readonly #end: number;
  readonly #origin: Resumer | undefined;
  #fill: Fill | undefined;
  /** Where the bytes come from once the fill has moved on without this reader. */
  #rest: BodyStream | undefined;
  #finished = false;
  #wake: (() => void) | undefined;

  constructor(fill: Fill, start: number, end: number | undefined, origin: Resumer | undefined) {
    fill.body.retain();
    this.#fill = fill;
    this.position = start;
    this.length = end === undefined ? undefined : end - start;
    // One that reads to the end waits for the source's own end, which brings the trailers.
    this.#end = end === undefined || end === fill.body.length ? Number.POSITIVE_INFINITY : end;
    this.#origin = origin;
  }

  get waiting(): boolean {
    return this.#wake !== undefined;
  }

  async read(): Promise<Buffer | null> {
    for (;;) {
      if (this.#finished) return null;
      if (this.#rest !== undefined) return this.#readRest(this.#rest);
      const fill = this.#fill;
      if (fill === undefined) throw new BodyCancelled();
      const { body, ending } = fill;
      const wholePages = this.#origin === undefined && ending === undefined;
      const available = Math.min(this.#end, wholePages ? body.size - (body.size % PAGE_BYTES) : body.size);
      if (this.position < available) {
        const chunk = this.#advance(body.slice(this.position, available));
        fill.nudge();
        return chunk;
      }
      if (ending === undefined) {
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
          fill.nudge();
        });
      } else if ('error' in ending) {
        this.cancel();
        throw ending.error;
      } else this.#finish(ending.trailers);
    }
  }

  cancel(): void {
    this.#rest?.cancel();
    this.#leave();
    this.wake();
  }

  /** For the fill: there are more bytes, or none will come. */
  wake(): void {
    this.#wake?.();
    this.#wake = undefined;
  }

  /** For the fill: the next byte is about to go. `digest` is of all before it. */
  detach(digest: Buffer): void {
    this.#rest = this.#origin?.resume(this.position, digest);
    this.#leave();
  }

  async #readRest(rest: BodyStream): Promise<Buffer | null> {
    const chunk = await rest.read();
    if (chunk !== null) return this.#advance(chunk.subarray(0, this.#end - this.position));
    this.#finish(rest.trailers);
    return null;
  }

  #advance(chunk: Buffer): Buffer {
    this.position += chunk.length;
    if (this.position === this.#end) this.#finish(undefined);
    return chunk;
  }

  #finish(trailers: HeaderList | undefined): void {
    this.#finished = true;
    this.trailers = trailers;
    this.cancel();
  }

  #leave(): void {
    const fill = this.#fill;
    this.#fill = undefined;
    fill?.leave(this);
    fill?.body.release();
  }
}
