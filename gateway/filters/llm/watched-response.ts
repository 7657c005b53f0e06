import { type BodyStream, type Borrower, EMPTY, isStream, streamFrom } from '../../engine/body.ts';
import { Cancellation } from '../../engine/cancellation.ts';
import type { Holding, Tally } from '../../engine/holding.ts';
import type { Answer, Response } from '../../engine/response.ts';
import { type Decoder, decoderFor } from '../../services/format/decoder.ts';
import { UsageReader } from './usage-reader.ts';
import { UsageRemover } from './usage-remover.ts';

/** How long a backend is still read after its client has left, and how long once the model has said that it is done. */
export const LINGER_MS = 3000;
export const LINGER_WHEN_FINISHED_MS = 30_000;
/** Calls that are being read for no client, in one process. Any more are cancelled at once. */
const MAX_LINGERING = 1000;

/**
 * One hop's answer to an LLM call. The count comes last, and reasoning shows nowhere else, so a client that left just
 * before it would get its answer for less. The backend is therefore read for a little longer than the client stays.
 */
export class WatchedResponse implements Holding {
  readonly reader = new UsageReader();
  /** Ends the request to the backend. */
  readonly signal = new Cancellation();
  response: Response | undefined;
  /** Whether the body has been read to its end. */
  whole = false;
  /** The body's bytes so far, as they were sent. */
  received = 0;
  /** Set from when the client leaves until nothing more will be read. */
  lingering: Promise<void> | undefined;
  readonly #startedAt = performance.now();
  readonly #allLingering: Set<WatchedResponse>;
  #firstOutputAt: number | undefined;
  #source: BodyStream | undefined;
  #decoder: Decoder | undefined;
  #remover: UsageRemover | undefined;
  #reading: Promise<unknown> | undefined;
  /** The client's codec, while it waits for bytes. */
  #borrower: Borrower | undefined;

  constructor(allLingering: Set<WatchedResponse>) {
    this.#allLingering = allLingering;
  }

  /** For how many milliseconds the model showed its client nothing, which is when it reasons. */
  get silence(): number {
    return (this.#firstOutputAt ?? performance.now()) - this.#startedAt;
  }

  tally(tally: Tally): void {
    this.#decoder?.tally(tally);
    tally.decoders += this.reader.heldBytes;
  }

  /** Gives the same response, whose body is read as it passes. */
  watch(response: Response, hidesUsage: boolean): Answer {
    const { status, headers, cause } = response;
    if (status < 200 || status > 299 || cause !== undefined) {
      this.response = response;
      if (this.lingering !== undefined) this.signal.cancel();
      return response;
    }
    const loading = this.reader.readHead(headers);
    return loading?.then(() => this.#watchBody(response, false)) ?? this.#watchBody(response, hidesUsage);
  }

  #watchBody(response: Response, hidesUsage: boolean): Answer {
    const { headers, body } = response;
    this.response = response;
    this.#decoder = decoderFor(headers, (chunk) => this.reader.write(chunk));
    if (hidesUsage && this.#decoder === undefined) this.#remover = new UsageRemover(this.reader);
    if (!isStream(body)) return this.#watchWhole(response, body ?? EMPTY);
    this.#source = body;
    const stream = streamFrom(this.#chunks(body), {
      length: this.#remover === undefined ? body.length : undefined,
      trailers: () => body.trailers,
      onCancel: () => this.leave(),
    });
    // The last bytes of a known length must wait for the count, and a decoder keeps what it is given.
    response.body = body.length === undefined && this.#decoder === undefined ? this.#lending(stream) : stream;
    if (this.lingering !== undefined) void this.#drain(body);
    return response;
  }

  /** Lets events go from one socket to the other with no copy and no promise, which makes a stream 13% faster. */
  #lending(stream: BodyStream): BodyStream {
    return {
      length: undefined,
      get trailers() {
        return stream.trailers;
      },
      read: (borrower) => {
        this.#borrower = borrower;
        return stream.read();
      },
      cancel: () => stream.cancel(),
    };
  }

  readonly #lend: Borrower = (chunk) => {
    this.received += chunk.length;
    const kept = this.#count(chunk);
    return kept.length === 0 || this.lingering !== undefined || (this.#borrower as Borrower)(kept);
  };

  /** Says that the client wants no more. */
  leave(): void {
    if (this.lingering !== undefined || this.signal.cancelled) return;
    this.#firstOutputAt ??= performance.now();
    const source = this.#source;
    const isOver = this.whole || (this.response !== undefined && source === undefined);
    if (isOver || this.#allLingering.size >= MAX_LINGERING) {
      source?.cancel();
      void this.#stop();
      return;
    }
    this.#allLingering.add(this);
    const finished = setTimeout(() => this.signal.cancel(), LINGER_WHEN_FINISHED_MS);
    const unfinished = setTimeout(() => this.reader.finished || this.signal.cancel(), LINGER_MS);
    this.lingering = new Promise((resolve) => {
      this.signal.on(() => {
        for (const timer of [finished, unfinished]) clearTimeout(timer);
        this.#allLingering.delete(this);
        this.#source?.cancel();
        resolve(this.#stop());
      });
    });
    if (source !== undefined) void this.#drain(source);
  }

  async #stop(): Promise<void> {
    this.signal.cancel();
    if (this.#decoder !== undefined) await this.#decoder.end();
    this.reader.end();
  }

  async #watchWhole(response: Response, body: Buffer): Promise<Response> {
    const kept = await this.#see(body);
    const rest = await this.#end();
    if (this.#remover !== undefined) response.body = Buffer.concat([kept, rest ?? EMPTY]);
    if (this.lingering !== undefined) this.signal.cancel();
    return response;
  }

  async *#chunks(source: BodyStream): AsyncGenerator<Buffer> {
    while (!this.whole && this.lingering === undefined) {
      const reading = this.#read(source);
      this.#reading = reading;
      const chunk = await reading;
      // An empty chunk ends the wait of a borrower that can take no more.
      if (chunk !== undefined && (chunk.length > 0 || this.#borrower !== undefined)) yield chunk;
    }
    if (!this.whole) throw new Error('The response was left unfinished');
  }

  async #drain(source: BodyStream): Promise<void> {
    try {
      await this.#reading;
      while (!this.whole) await this.#read(source);
    } catch {
      // What came before the failure has been counted.
    }
    this.signal.cancel();
  }

  async #read(source: BodyStream): Promise<Buffer | undefined> {
    const chunk = await source.read(this.#borrower && this.#lend);
    if (chunk === null) return this.#end();
    const kept = await this.#see(chunk);
    if (this.received !== source.length) return kept;
    // A client that has every announced byte may hang up at once, and must not be taken to have left before the count.
    const rest = await this.#read(source);
    return rest?.length ? Buffer.concat([kept, rest]) : kept;
  }

  async #see(chunk: Buffer): Promise<Buffer> {
    this.received += chunk.length;
    if (this.#decoder === undefined) return this.#count(chunk);
    await this.#decoder.write(chunk);
    this.#noteOutput();
    return chunk;
  }

  #count(chunk: Buffer): Buffer {
    let kept = chunk;
    if (this.#remover !== undefined) kept = this.#remover.write(chunk);
    else this.reader.write(chunk);
    this.#noteOutput();
    return kept;
  }

  #noteOutput(): void {
    if (this.reader.outputTokens > 0) this.#firstOutputAt ??= performance.now();
  }

  /** The end waits for the decoder, so that the client's next request meets this one's cost. */
  async #end(): Promise<Buffer | undefined> {
    if (this.#decoder !== undefined) await this.#decoder.end();
    this.reader.end();
    this.whole = true;
    return this.#remover?.end();
  }
}
