import { setTimeout as sleep } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import {
  BodyCancelled,
  type BodyStream,
  type Borrower,
  chunksOf,
  EMPTY,
  streamFrom,
  toStream,
} from '../../../engine/body.ts';
import { Cancellation } from '../../../engine/cancellation.ts';
import { messageOf } from '../../../engine/error-message.ts';
import type { HeaderList } from '../../../engine/headers.ts';
import { log } from '../../../services/log.ts';
import type { ByteRange } from '../rules/range.ts';
import { hasValidator } from '../rules/storable.ts';
import { BLOCK_BYTES, type Block, blockAt, blockCount, type Part } from './block.ts';
import { cut } from './cut.ts';
import type { Entry } from './entry.ts';
import { blockLockName, Fill, type FillReader, fillsOf, join, leave, PINNED_BLOCKS } from './fill.ts';
import { Lock } from './lock.ts';
import { type Origin, Unavailable } from './origin.ts';
import type { Store } from './store.ts';
import type { Tier } from './tier.ts';

/** The delay before each retry of one block. */
const RETRY_MS = [0, 50, 150, 400, 1000, 2000];
/** An answer from a replica with another version counts as this fraction of a failure, and is retried at once. */
const REPLICA_TRIES = 4;
/** The most that is lent at once. A slow client's connection copies what it cannot send yet. */
const LENT_BYTES = 256 * 1024;

/** Reads a range of a body for one client, and takes each block from the nearest place that has it. */
export class Reader implements FillReader {
  position: number;
  readonly end: number;
  /** Whether it has had to ask the origin. */
  fetched = false;
  readonly #store: Store;
  readonly #entry: Entry;
  readonly #origin: Origin;
  readonly #start: number;
  readonly #signal = new Cancellation();
  /** The blocks that it keeps from being freed: the current one, and those ahead if no Range could fetch them again. */
  readonly #pins = new Map<number, Block>();
  /** The part that was last read from a tier, and that tier. */
  #part: Part | undefined;
  #tier: Tier | undefined;
  /** The fill that it last read from, and the fill that it started. */
  #fill: Fill | undefined;
  #ownFill: Fill | undefined;
  #trailers: HeaderList | undefined;
  /** The borrower of the read that is waiting. */
  #borrower: Borrower | undefined;
  /** The CRC-32 of the bytes sent so far, for a body without `ranges`. `#resume` checks a new response against it. */
  #checksum: number | undefined;
  #failures = { count: 0, at: -1 };

  /** `end` is infinite for all of a body whose length is not known yet. */
  constructor(store: Store, entry: Entry, { start, end }: ByteRange, origin: Origin) {
    const { body } = entry;
    this.#store = store;
    this.#entry = entry;
    this.#origin = origin;
    this.position = this.#start = start;
    this.end = end;
    for (const fill of join(store, body, this).fills) {
      if (body.ranges === undefined) this.#fill = fill;
      else if (fill.stalled) fill.cancel();
    }
    if (body.ranges !== undefined) return;
    const [from, to] = [blockAt(start), Math.min(blockCount(end), blockAt(start) + PINNED_BLOCKS)];
    for (const number of store.front.held(body, from, to)) this.#pinFromFront(number);
    if (this.#fill?.block !== undefined) this.offer(this.#fill.block);
    if (this.#fill !== undefined || this.#pins.size < blockCount(end) - from) this.#checksum = 0;
  }

  /** Whether every block that it needs is in this process, or on its way here. */
  get isReady(): boolean {
    const { body } = this.#entry;
    return (
      this.#firstGap(blockAt(this.position), (number) => this.#store.front.peek(body, number) !== undefined) ===
      undefined
    );
  }

  /**
   * Called before the response's head is sent. It starts to fetch the first block that no tier has, however far ahead
   * that is, and rejects with `Unavailable` if the response would have to be cut short.
   */
  async prepare(): Promise<void> {
    for (let from = blockAt(this.position); !this.fetched && !this.#signal.cancelled; ) {
      const held = await this.#held(from);
      const gap = this.#firstGap(from, (number) => held.has(number));
      if (gap === undefined) return;
      const found = await this.#search(gap, 0);
      if (found === 'missing') throw new Unavailable('changed', 'A block has been evicted');
      from = found === 'found' ? gap + 1 : gap;
    }
  }

  /** Call it only once. Nothing is read until the stream is. */
  open(filterTrailers: (trailers: HeaderList) => HeaderList | undefined = (all) => all): BodyStream {
    const stream = streamFrom(this.#chunks(), {
      length: Number.isFinite(this.end) ? this.end - this.#start : undefined,
      trailers: () => this.#trailers && filterTrailers(this.#trailers),
      onCancel: () => this.close(),
    });
    const { read } = stream;
    const readLending: BodyStream['read'] = (borrower) => {
      this.#borrower = borrower;
      return read();
    };
    return Object.assign(stream, { read: readLending });
  }

  close(): void {
    if (this.#signal.cancelled) return;
    this.#signal.cancel();
    for (const block of this.#pins.values()) block.release();
    this.#pins.clear();
    leave(this.#store, this.#entry.body, this);
  }

  offer(block: Block): void {
    const ahead = block.number - blockAt(this.position);
    const reach = this.#entry.body.ranges === undefined ? PINNED_BLOCKS : 1;
    if (ahead < 0 || ahead >= reach || block.number * BLOCK_BYTES >= this.end || this.#signal.cancelled) return;
    block.retain();
    this.#pins.get(block.number)?.release();
    this.#pins.set(block.number, block);
  }

  get #limit(): number {
    return Math.min(this.end, this.#entry.body.length ?? this.end);
  }

  async *#chunks(): AsyncGenerator<Buffer> {
    try {
      while (this.position < this.#limit && !this.#signal.cancelled) {
        const chunk = this.#take();
        if (chunk !== undefined) {
          yield chunk;
          // Only now has the client taken the chunk, which keeps all of its block alive.
          this.#releaseBehind();
          continue;
        }
        try {
          const direct = await this.#locate();
          if (direct === undefined) continue;
          this.#signal.on(() => direct.cancel());
          for await (const bytes of chunksOf(direct)) yield this.#advance(bytes);
          this.#trailers = direct.trailers;
          if (direct.length === undefined) return;
        } catch (error) {
          await this.#retryOrThrow(error);
        }
      }
      await this.#awaitTrailers();
    } finally {
      this.close();
    }
  }

  /** Moves past the next bytes, if it has them. */
  #take(): Buffer | undefined {
    const number = blockAt(this.position);
    const offset = this.position - number * BLOCK_BYTES;
    const left = this.end - this.position;
    const block = this.#pins.get(number);
    if (block !== undefined && offset < block.size) {
      const isMiss = this.fetched || this.#fill !== undefined;
      if (isMiss) return this.#lend(block.borrow().subarray(offset, offset + Math.min(left, LENT_BYTES)));
      return this.#advance(block.bytes.subarray(offset, offset + left));
    }
    const part = this.#part;
    if (part?.number !== number || offset < part.start || offset >= part.start + part.bytes.length) return undefined;
    return this.#advance(part.bytes.subarray(offset - part.start, offset - part.start + left));
  }

  /** A miss only borrows its bytes, as any proxied response does, so a block that is never hit can give up its buffer. */
  #lend(bytes: Buffer): Buffer {
    this.#advance(bytes);
    if (this.#borrower === undefined) return Buffer.from(bytes);
    this.#borrower(bytes);
    return EMPTY;
  }

  #advance(chunk: Buffer): Buffer {
    this.position += chunk.length;
    if (this.#checksum !== undefined) this.#checksum = crc32(chunk, this.#checksum);
    return chunk;
  }

  #releaseBehind(): void {
    this.#part = undefined;
    if (this.position % BLOCK_BYTES !== 0) return;
    const behind = blockAt(this.position) - 1;
    this.#pins.get(behind)?.release();
    this.#pins.delete(behind);
    this.#tier = undefined;
    for (const fill of fillsOf(this.#entry.body)) fill.reconsider();
  }

  #pinFromFront(number: number): boolean {
    const { front, state } = this.#store;
    const block = front.read(this.#entry.body, number);
    if (block === undefined) return false;
    state.metrics.blocks(front.name).value++;
    this.offer(block);
    return true;
  }

  /** Takes one step towards the next byte. Returns a stream if the bytes are to come straight from the origin, unstored. */
  async #locate(): Promise<BodyStream | undefined> {
    const { position } = this;
    const number = blockAt(position);
    const offset = position - number * BLOCK_BYTES;
    if (this.#pinFromFront(number)) return undefined;
    const fills = fillsOf(this.#entry.body).filter((fill) => fill.brings(number));
    const [fill] = fills.sort((a, b) => b.position - a.position);
    if (fill?.block?.number === number) this.offer(fill.block);
    if (fill !== undefined && offset >= (this.#pins.get(number)?.size ?? 0)) {
      this.#fill = fill;
      if (fill.state === 'overflowed') return fill.handOver({ start: position, end: this.end });
      await fill.pull(position);
    }
    if (fill !== undefined) return undefined;

    const failed = this.#fill?.error === undefined ? undefined : this.#fill;
    this.#fill = undefined;
    if (failed !== undefined) throw this.#failureOf(failed);
    if (this.#tier !== undefined && (await this.#load([this.#tier], number, offset))) return undefined;
    return (await this.#search(number, offset)) === 'missing' ? this.#resume() : undefined;
  }

  #failureOf(fill: Fill): Unavailable {
    const { error } = fill;
    const timedOut = fill === this.#ownFill && this.#origin.isTimed && error instanceof BodyCancelled;
    // Without a validator the response is most likely made anew for each request, and would not be the same.
    const isFinal = timedOut || !hasValidator(this.#entry.headers);
    return new Unavailable(isFinal ? 'refused' : 'failed', `The backend's response broke off: ${messageOf(error)}`);
  }

  async #load(tiers: readonly Tier[], number: number, offset: number): Promise<boolean> {
    for (const tier of tiers) {
      const part = await this.#store.read(tier, this.#entry, number, offset);
      if (part === undefined) continue;
      if (tier !== this.#tier) this.#store.state.metrics.blocks(tier.name).value++;
      const kept = this.#store.front.peek(this.#entry.body, number);
      // Prefer the block in memory, which counts against the budget, to the tier's copy, which does not.
      if (kept) this.offer(kept);
      this.#part = kept ? undefined : part;
      this.#tier = tier;
      return true;
    }
    return false;
  }

  /** Looks for a block in the tiers, and else begins a fill, under the block's lock. `again`: look once more. */
  async #search(number: number, offset: number): Promise<'found' | 'again' | 'missing'> {
    const [store, entry] = [this.#store, this.#entry];
    const { body } = entry;
    const { blockLocks, lockTimeout } = store.state;
    const name = blockLockName(body, number);
    const another = blockLocks.get(name);
    if (another !== undefined) {
      this.#tier = await another.wait(this.#signal, lockTimeout);
      return 'again';
    }
    const lock = new Lock(name, blockLocks);
    lock.retain(this.#signal);
    try {
      let found = await this.#load(store.tiers, number, offset);
      if (!found && body.ranges === undefined) return 'missing';
      if (!found && !this.#origin.mayFetch) throw new Unavailable('not_cached', 'The request allows no fetch');
      for (const tier of store.locksFor(body.length as number)) {
        if (found) break;
        await lock.extend(tier, lockTimeout);
        // Another process releases a block's lock only after it has stored the block.
        found = await this.#load(store.tiers, number, offset);
      }
      if (found) lock.unlock(this.#tier);
      else if (!lock.signal.cancelled) await this.#fetch(number, lock);
      return found ? 'found' : 'again';
    } finally {
      lock.unlock();
    }
  }

  /** Fetches, with one request, from that block up to the next one that is stored or being fetched. */
  async #fetch(number: number, lock: Lock<Tier>): Promise<void> {
    const { body } = this.#entry;
    const [held] = await Promise.all([this.#held(number + 1), this.#store.room()]);
    const fills = fillsOf(body);
    if (fills.some((fill) => fill.brings(number)) || this.#store.front.peek(body, number) !== undefined) return;
    for (const fill of fills) held.add(blockAt(fill.position));
    let to = number + 1;
    while (to < blockCount(this.end) && !held.has(to)) to++;
    const range = { start: number * BLOCK_BYTES, end: Math.min(to * BLOCK_BYTES, body.length as number) };
    const source = await this.#origin.fetchRange?.(range, lock.signal.child());
    if (source === undefined) throw new Unavailable('refused', 'The body cannot be fetched in ranges');
    this.fetched = true;
    const isAsAsked = source.start === range.start;
    if (!isAsAsked) lock.unlock();
    this.#fill = this.#ownFill = new Fill(this.#store, this.#entry, source, { lock: isAsAsked ? lock : undefined });
  }

  /** Takes the rest from a new response, provided that its earlier bytes match those that were sent. */
  async #resume(): Promise<BodyStream> {
    if (!this.#origin.mayFetch) throw new Unavailable('not_cached', 'The request allows no fetch');
    if (!this.#entry.body.dropped) this.#store.drop(this.#entry);
    const signal = this.#signal.child();
    const source = toStream(cut(await this.#origin.fetchWhole(signal), { start: this.#start, end: this.end }));
    const [sent, checksum] = [this.position - this.#start, this.#checksum ?? 0];
    async function* rest(): AsyncGenerator<Buffer> {
      let [left, sum] = [sent, 0];
      for await (const chunk of chunksOf(source)) {
        const skipped = Math.min(left, chunk.length);
        if (skipped > 0) sum = crc32(chunk.subarray(0, skipped), sum);
        left -= skipped;
        if (left === 0 && sum !== checksum) break;
        if (skipped < chunk.length) yield chunk.subarray(skipped);
      }
      if (left > 0 || sum !== checksum)
        throw new Unavailable('changed', 'The response changed while it was being read');
    }
    const length = Number.isFinite(this.end) ? this.end - this.position : undefined;
    return streamFrom(rest(), { length, trailers: () => source.trailers, onCancel: () => signal.cancel() });
  }

  /** Throws unless another try may get further. */
  async #retryOrThrow(error: unknown): Promise<void> {
    if (this.#signal.cancelled) throw error;
    const reason = error instanceof Unavailable ? error.reason : 'failed';
    const at = blockAt(this.position);
    const count = this.#failures.at === at ? this.#failures.count : 0;
    const pause = RETRY_MS[Math.floor(count)];
    this.#failures = { at, count: count + (reason === 'replica' ? 1 / REPLICA_TRIES : 1) };
    if (pause !== undefined && (reason === 'replica' || reason === 'personal')) return;
    if (pause !== undefined && reason === 'failed') return sleep(pause);
    const { host, path } = this.#entry.address;
    log.warn(
      { host, path, position: this.position, reason: messageOf(error) },
      'The cache had to cut a response short',
    );
    throw error;
  }

  async #awaitTrailers(): Promise<void> {
    const { body } = this.#entry;
    const fill = this.#fill;
    if (fill === undefined || body.ranges !== undefined || this.position !== body.length) return;
    while (fill.state !== 'ended' && !this.#signal.cancelled) await fill.pull(this.position);
    this.#trailers ??= fill.trailers;
  }

  #held(from: number): Promise<Set<number>> {
    return this.#store.held(this.#entry.body, from, blockCount(this.#limit));
  }

  #firstGap(from: number, isHeld: (number: number) => boolean): number | undefined {
    const { body } = this.#entry;
    const fills = fillsOf(body);
    const to = blockCount(body.length === undefined ? (fills[0]?.position ?? 1) : this.#limit);
    for (let number = from; number < to; number++) {
      const isComing = fills.some((fill) => fill.brings(number, blockAt(this.position)));
      if (!isComing && !this.#pins.has(number) && !isHeld(number)) return number;
    }
    return undefined;
  }
}
