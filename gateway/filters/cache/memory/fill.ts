import { createHash, type Hash } from 'node:crypto';
import { BodyCancelled, type BodyStream } from '../../../engine/body.ts';
import type { HeaderList } from '../../../engine/headers.ts';
import { type MemoryBody, PAGE_BYTES } from './body.ts';
import { FillReader, type Resumer } from './fill-reader.ts';
import type { Budget } from './store.ts';

/** `too_large` and `no_room` say that the body will not be kept, while its readers go on. */
export type FillResult = 'complete' | 'too_large' | 'no_room' | 'failed';

/** How far apart the readers of a body that is not kept may be: this much always, and more while the budget has it. */
const MIN_WINDOW_BYTES = 4 * PAGE_BYTES;
const MAX_WINDOW_BYTES = 32 << 20;
/** How long a fill goes on with no client reading. It may be a stream that never ends. */
const UNATTENDED_MS = 60_000;
/** How long the follower may keep clients waiting: this much at a time, and more only as it earns it by moving. */
const FOLLOWER_GRACE_MS = 250;
const FOLLOWER_MS_PER_PAGE = 1;

export interface FillOptions {
  budget: Budget;
  limit: number;
  /** False where the budget had no room from the start. */
  keep: boolean;
  now: () => number;
  /** Called once. */
  onResult: (result: FillResult) => void;
}

/**
 * Moves a response's bytes into a body that any number of clients read meanwhile, each at its own pace. While the body
 * is kept, the source is read as fast as it gives. Once it cannot be, the fastest reader sets the pace, and one that
 * falls out of the window gets the rest by a request of its own.
 */
export class Fill {
  readonly body: MemoryBody;
  readonly result: Promise<FillResult>;
  /** Set when the source has ended. */
  ending: { error: unknown } | { trailers: HeaderList | undefined } | undefined = undefined;
  /** When the source last gave bytes. */
  movedAt: number;
  readonly #source: BodyStream;
  readonly #options: FillOptions;
  readonly #clients = new Set<FillReader>();
  #follower: FillReader | undefined;
  /** How long clients have waited for the follower. */
  #heldUpMs = 0;
  #keeping: boolean;
  #running = false;
  #settle: ((result: FillResult) => void) | undefined;
  #wake: (() => void) | undefined;
  #unattended: NodeJS.Timeout | undefined;
  /** Of the pages that have left the window. */
  #prefix: Hash | undefined;

  constructor(body: MemoryBody, source: BodyStream, options: FillOptions) {
    this.body = body;
    this.#source = source;
    this.#options = options;
    this.#keeping = options.keep;
    this.movedAt = options.now();
    this.result = new Promise((resolve) => {
      this.#settle = resolve;
    });
    body.fill = this;
    body.retain();
    // After the first readers have joined.
    queueMicrotask(() => this.#run());
  }

  open(start: number, end: number | undefined, origin: Resumer): BodyStream {
    const reader = new FillReader(this, start, end, origin);
    this.#clients.add(reader);
    clearTimeout(this.#unattended);
    return reader;
  }

  /** A reader of whole pages that copies the body elsewhere. It fails at `limit`, and never runs ahead of a client. */
  follow(): BodyStream {
    this.#follower = new FillReader(this, 0, this.body.length, undefined);
    return this.#follower;
  }

  /** For readers: one has begun to wait, or has moved. */
  nudge(): void {
    this.#wake?.();
  }

  leave(reader: FillReader): void {
    if (reader === this.#follower) this.#follower = undefined;
    else if (this.#clients.delete(reader)) this.#checkAttendance();
    // Not before `run` has begun: the first readers may still be joining.
    if (this.#running && !this.#keeping && this.#clients.size === 0 && this.#follower === undefined) this.#abandon();
    this.nudge();
  }

  #abandon(): void {
    this.body.intact = false;
    this.#source.cancel();
  }

  #checkAttendance(): void {
    if (this.#clients.size > 0 || this.ending !== undefined) return;
    clearTimeout(this.#unattended);
    this.#unattended = setTimeout(() => this.#abandon(), UNATTENDED_MS).unref();
  }

  async #run(): Promise<void> {
    const { body } = this;
    this.#running = true;
    this.#checkAttendance();
    // Bytes are copied straight from the socket's buffer, which spares each chunk a buffer of its own.
    const borrow = (chunk: Buffer): boolean => {
      try {
        this.#append(chunk);
      } catch {
        this.#abandon();
      }
      return this.#keeping;
    };
    try {
      for (;;) {
        if (!this.#keeping) await this.#demand();
        const chunk = await this.#source.read(borrow);
        if (chunk === null) break;
        this.#append(chunk);
      }
      if (body.size < (body.length ?? 0)) throw new RangeError('The body is shorter than announced');
      body.seal();
      this.ending = { trailers: this.#source.trailers };
      if (this.#keeping) body.fill = undefined;
      this.#report(this.#keeping ? 'complete' : 'no_room');
    } catch (error) {
      this.#abandon();
      this.ending = { error };
      this.#report('failed');
    }
    clearTimeout(this.#unattended);
    this.#wakeReaders();
    body.release();
  }

  #append(chunk: Buffer): void {
    const size = this.body.size + chunk.length;
    if (size > this.#options.limit) {
      this.#stopKeeping('too_large');
      this.#follower?.cancel();
    } else if (this.#keeping && !this.body.reserve(size)) this.#stopKeeping('no_room');
    this.body.append(chunk);
    this.movedAt = this.#options.now();
    this.#wakeReaders();
  }

  #stopKeeping(why: FillResult): void {
    this.#keeping = false;
    this.body.intact = false;
    this.#report(why);
  }

  #report(result: FillResult): void {
    if (this.#settle === undefined) return;
    this.#settle(result);
    this.#settle = undefined;
    this.#options.onResult(result);
  }

  #wakeReaders(): void {
    for (const reader of this.#clients) reader.wake();
    this.#follower?.wake();
  }

  /** Waits until a reader wants more, and makes room for it. */
  async #demand(): Promise<void> {
    const { body } = this;
    for (;;) {
      if (this.#clients.size === 0 && this.#follower === undefined) throw new BodyCancelled();
      let slowest = Math.min(body.size, this.#follower?.position ?? body.size);
      const followerKeepsUp = body.size - slowest < MIN_WINDOW_BYTES - PAGE_BYTES;
      let wanted = this.#clients.size === 0 && this.#follower?.waiting === true;
      for (const reader of this.#clients) {
        slowest = Math.min(slowest, reader.position);
        wanted ||= reader.waiting;
      }
      while (body.first + PAGE_BYTES <= slowest) this.#dropPage();
      if (wanted && followerKeepsUp) break;
      await this.#pause(wanted);
    }
    for (let held = body.size - body.first; held > MIN_WINDOW_BYTES; held -= PAGE_BYTES) {
      if (held <= MAX_WINDOW_BYTES && this.#options.budget.makeRoom(PAGE_BYTES)) break;
      this.#dropPage();
    }
  }

  /** `forFollower`: a client is waiting, so a follower that takes too long is left behind. */
  async #pause(forFollower: boolean): Promise<void> {
    const began = performance.now();
    const earned = ((this.#follower?.position ?? 0) / PAGE_BYTES) * FOLLOWER_MS_PER_PAGE;
    const grace = Math.min(FOLLOWER_GRACE_MS, FOLLOWER_GRACE_MS + earned - this.#heldUpMs);
    const timer = forFollower ? setTimeout(() => this.#follower?.cancel(), Math.max(0, grace)) : undefined;
    await new Promise<void>((resolve) => {
      this.#wake = resolve;
    });
    this.#wake = undefined;
    clearTimeout(timer);
    if (forFollower) this.#heldUpMs += performance.now() - began;
  }

  #dropPage(): void {
    const { body } = this;
    const end = body.first + PAGE_BYTES;
    // Nobody joins once a page is gone, and a lone reader cannot fall behind.
    if (this.#clients.size < 2) this.#prefix = undefined;
    else if (body.first === 0) this.#prefix = createHash('sha256');
    if (this.#prefix !== undefined) {
      for (const reader of this.#clients) {
        if (reader.position >= end) continue;
        reader.detach(this.#prefix.copy().update(body.slice(body.first, reader.position)).digest());
      }
      this.#prefix.update(body.slice(body.first, end));
    }
    body.shift();
  }
}
