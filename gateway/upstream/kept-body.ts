import type { BodyStream, Borrower } from '../engine/body.ts';
import type { Request } from '../engine/request.ts';
import { ReplayableBody } from '../services/memory/replay.ts';

const MAX_KEPT_BYTES = 1024 * 1024;

/** The start of a streamed request body, kept until it is known that an HTTP/2 backend has begun on the request. */
export class KeptBody {
  readonly #source: BodyStream;
  readonly #replay: ReplayableBody;
  /** What the replay has taken from the source, and whether it is waiting for more. */
  #taken = 0;
  #taking = false;

  constructor(source: BodyStream, { signal, exchange }: Request) {
    this.#source = source;
    const counted: BodyStream = {
      length: source.length,
      trailers: undefined,
      read: () => this.#take(),
      cancel: () => source.cancel(),
    };
    this.#replay = new ReplayableBody(counted, MAX_KEPT_BYTES, signal, exchange.memory.replay);
    exchange.hold(this.#replay);
  }

  get canResend(): boolean {
    return this.#replay.lost === undefined;
  }

  /** The body from its first byte. After the first time it needs `canResend`. */
  open(): BodyStream {
    const source = this.#source;
    const replayed = this.#replay.open();
    let position = 0;
    let cancelled = false;
    const count = (chunk: Buffer | null): Buffer | null => {
      position += chunk?.length ?? 0;
      return chunk;
    };
    return {
      length: source.length,
      get trailers() {
        return source.trailers;
      },
      // Past the kept part, reads go straight to the source, so that a long upload is not copied.
      read: (borrower?: Borrower) =>
        this.canResend || cancelled || this.#taking || position < this.#taken
          ? replayed.read().then(count)
          : source.read(borrower),
      cancel: () => {
        cancelled = true;
        replayed.cancel();
      },
    };
  }

  release(): void {
    this.#replay.release();
  }

  async #take(): Promise<Buffer | null> {
    this.#taking = true;
    // It stays set after a failure, which the replay then reports.
    const chunk = await this.#source.read();
    this.#taking = false;
    this.#taken += chunk?.length ?? 0;
    return chunk;
  }
}
