import { EMPTY } from '../engine/body.ts';
import { freeNow } from '../services/memory/garbage.ts';

/** The bytes of a head that arrives in pieces, in one buffer that grows. */
export class Gathering {
  /** The first `size` bytes have arrived. */
  buffer: Buffer = EMPTY;
  size = 0;
  readonly #limit: number;

  /** The caller keeps `size` within `limit`. */
  constructor(limit: number) {
    this.#limit = limit;
  }

  add(source: Buffer, start: number, end: number): void {
    const needed = this.size + end - start;
    if (needed > this.buffer.length) {
      const grown = Buffer.allocUnsafeSlow(Math.min(needed * 2, this.#limit));
      this.buffer.copy(grown, 0, 0, this.size);
      this.free();
      this.buffer = grown;
    }
    this.size += source.copy(this.buffer, this.size, start, end);
  }

  /** No view of the buffer may be used afterwards. */
  free(): void {
    if (this.buffer !== EMPTY) freeNow(this.buffer);
  }
}
