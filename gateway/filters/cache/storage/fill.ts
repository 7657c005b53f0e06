import { type Body, type BodyStream, chunksOf, discard, EMPTY, isStream, streamFrom } from '../../../engine/body.ts';
import type { Cancellation } from '../../../engine/cancellation.ts';
import type { HeaderList } from '../../../engine/headers.ts';
import type { ByteRange } from '../rules/range.ts';
import { type Deferred, deferred } from '../waiting.ts';
import { BLOCK_BYTES, Block, blockAt, blockCount, blockLength } from './block.ts';
import type { StoredBody } from './body.ts';
import { cut } from './cut.ts';
import type { Entry } from './entry.ts';
import { Lock, type LockHolder } from './lock.ts';
import type { Store } from './store.ts';
import type { Tier } from './tier.ts';

/** A reader waits for a fill that is fewer than this many blocks before its own, and does not start another. */
const NEAR_BLOCKS = 4;
/** How far a fill reads ahead each time that it learns of a reader in another process. */
const WANTED_BLOCKS = 32;
/** A reader of a body that cannot be fetched in ranges holds up to this many blocks ahead of it. */
export const PINNED_BLOCKS = 64;
/** How long a body of unknown length is filled with no reader. It may be a stream that never ends. */
const UNATTENDED_MS = 60_000;
const FIRST_ROOM_BYTES = 16 * 1024;

/** A response that brings those bytes of a body. `end` is infinite where it does not say. */
export interface Source extends ByteRange {
  body: Body;
  /** Ends the request. */
  signal: Cancellation;
}

/** What a fill knows of a reader. */
export interface FillReader {
  readonly position: number;
  readonly end: number;
  /** It may hold on to a block that it will need. */
  offer(block: Block): void;
}

/** What this process is doing with one body. */
interface Activity {
  readonly fills: Set<Fill>;
  readonly readers: Set<FillReader>;
}

const activities = new WeakMap<StoredBody, Activity>();

export function fillsOf(body: StoredBody): Fill[] {
  return [...(activities.get(body)?.fills ?? [])];
}

/** Whether a fill has stalled within a block. One connection that hangs must not hang every later request. */
export function hasStalled(body: StoredBody): boolean {
  return body.holders > 1 && fillsOf(body).some((fill) => fill.stalled);
}

/** Until `leave`, the body's blocks stay, and its fills and readers know of each other. */
export function join(store: Store, body: StoredBody, member: Fill | FillReader): Activity {
  const activity = activities.get(body) ?? { fills: new Set(), readers: new Set() };
  if (member instanceof Fill) activity.fills.add(member);
  else activity.readers.add(member);
  activities.set(body, activity);
  store.front.retain(body);
  return activity;
}

export function leave(store: Store, body: StoredBody, member: Fill | FillReader): void {
  const { fills, readers } = activities.get(body) as Activity;
  if (member instanceof Fill) fills.delete(member);
  else readers.delete(member);
  if (fills.size + readers.size === 0) activities.delete(body);
  for (const fill of fills) fill.reconsider();
  store.front.release(body);
}

export function blockLockName(body: StoredBody, number: number): string {
  return `${body.id} ${number}`;
}

interface FillOptions {
  /** The first block's lock, if the caller has taken it. */
  lock?: Lock<Tier> | undefined;
  /** Called if the body turns out to be one that cannot be kept. */
  onRefusal?: (reason: 'too_large' | 'no_room') => void;
}

/**
 * Cuts one response into blocks, which any number of readers read as they arrive. It always finishes the block that it
 * has begun, and begins the next only when a reader wants it, so a client that stops costs the origin no more. If the
 * rest could not be fetched later with a Range, it reads the whole body.
 */
export class Fill implements LockHolder {
  /** The next byte that it stores. */
  position: number;
  /** The block that it is filling. */
  block: Block | undefined;
  /** `overflowed`: there is no room for a block, and the first reader to get here takes the rest of the response. */
  state: 'filling' | 'overflowed' | 'ended' = 'filling';
  error: unknown;
  trailers: HeaderList | undefined;
  /** Resolves once the fill has ended and its writes to the tiers are done. */
  readonly stored: Promise<unknown>;
  readonly #store: Store;
  readonly #entry: Entry;
  readonly #source: Source;
  readonly #onRefusal: FillOptions['onRefusal'];
  readonly #readers: Set<FillReader>;
  /** The next block's lock. */
  #lock: Lock<Tier> | undefined;
  /** Bytes that were received and are in no block yet, and how many bytes before the first block must still be skipped. */
  #carried: Buffer;
  #skip: number;
  #wantedTo = 0;
  #movedAt: number;
  #attendedAt: number;
  #isHandedOver = false;
  #progress: Deferred | undefined;
  #wake: (() => void) | undefined;

  constructor(store: Store, entry: Entry, source: Source, { lock, onRefusal }: FillOptions = {}) {
    this.#store = store;
    this.#entry = entry;
    this.#source = source;
    this.#onRefusal = onRefusal;
    this.position = blockCount(source.start) * BLOCK_BYTES;
    this.#skip = this.position - source.start;
    this.#carried = isStream(source.body) ? EMPTY : (source.body ?? EMPTY);
    this.#movedAt = this.#attendedAt = store.state.now();
    this.#readers = join(store, entry.body, this).readers;
    this.#lock = lock;
    if (lock === undefined) this.#lockBlock(blockAt(this.position));
    this.stored = this.#run();
  }

  get stalled(): boolean {
    const { now, stallTimeout } = this.#store.state;
    return this.block !== undefined && now() - this.#movedAt >= stallTimeout;
  }

  /** Whether it brings block `number` to a reader that begins at block `from`, sooner than a new request would. */
  brings(number: number, from: number = number): boolean {
    const { ranges, takesRanges } = this.#entry.body;
    const next = blockAt(this.position);
    if (number < next || number * BLOCK_BYTES >= this.#source.end || this.#source.signal.cancelled) return false;
    return from - next < NEAR_BLOCKS || ranges === undefined || !takesRanges;
  }

  /** Asks for the byte at `position`. Resolves when any bytes have come, or the state has changed. */
  pull(position: number): Promise<void> {
    this.#wantedTo = Math.max(this.#wantedTo, position + 1);
    this.#wake?.();
    this.#progress ??= deferred();
    return this.#progress.promise;
  }

  want(): void {
    this.pull(this.position + WANTED_BLOCKS * BLOCK_BYTES);
  }

  /** Checks again whether the fill is needed, after a reader has moved on or left. */
  reconsider(): void {
    if (this.#entry.body.dropped && this.#readers.size === 0) this.cancel();
    this.#wake?.();
  }

  cancel(): void {
    if (this.#isHandedOver) return;
    this.#source.signal.cancel();
    discard(this.#source.body);
  }

  /** Those bytes of an overflowed fill, or as many of them as it has, straight from its response. */
  handOver({ start, end }: ByteRange): BodyStream {
    const { body, signal } = this.#source;
    const [carried, rest, offset] = [this.#carried, isStream(body) ? body : undefined, this.position - this.#skip];
    async function* chunks(): AsyncGenerator<Buffer> {
      yield carried;
      yield* chunksOf(rest);
    }
    const onCancel = (): void => {
      signal.cancel();
      discard(rest);
    };
    this.#isHandedOver = true;
    this.#end();
    const length = Number.isFinite(this.#source.end) ? this.#source.end - offset : undefined;
    const stream = streamFrom(chunks(), { length, trailers: () => rest?.trailers, onCancel });
    return cut(stream, { start: start - offset, end: Math.min(end, this.#source.end) - offset }) as BodyStream;
  }

  async #run(): Promise<unknown> {
    const [store, entry, source] = [this.#store, this.#entry, this.#source];
    const { body } = entry;
    const writes = new Set<Promise<unknown>>();
    try {
      while (!this.#isAtEnd() && this.#beginBlock()) {
        const written = deferred();
        this.#lock?.unlock(undefined, written.promise);
        const isOurs = this.#lockBlock(blockAt(this.position) + 1);
        try {
          // A response that came whole is stored without a wait, and so is answered from its block as one buffer.
          this.#take(this.#carried);
          if (this.#block.room > 0 || body.length === undefined) await this.#fillBlock();
          if (this.state === 'overflowed') break;
          const write: Promise<unknown> = this.#finishBlock().then(() => writes.delete(write) && written.resolve());
          writes.add(write);
        } finally {
          if (this.block !== undefined) written.resolve();
        }
        if (this.#isAtEnd() || !(await this.#mayGoOn(isOurs))) break;
      }
      if (this.state === 'overflowed') await this.#overflow();
      else if (this.#isAtEnd() && isStream(source.body)) await this.#drain(source.body);
    } catch (error) {
      this.error = error;
    }
    this.cancel();
    this.#end();
    if (body.ranges === undefined && this.error === undefined && this.position === body.length) {
      writes.add(store.save(entry));
    }
    return Promise.all(writes);
  }

  #isAtEnd(): boolean {
    return this.position >= this.#source.end || this.position === this.#entry.body.length;
  }

  get #block(): Block {
    return this.block as Block;
  }

  /** Takes the lock of that block, so that other processes wait for this fill. Says whether nobody else has it. */
  #lockBlock(number: number): Promise<boolean> | boolean {
    const { body } = this.#entry;
    const { blockLocks } = this.#store.state;
    this.#lock = undefined;
    if (body.ranges === undefined || number * BLOCK_BYTES >= this.#source.end) return true;
    const name = blockLockName(body, number);
    if (blockLocks.has(name)) return false;
    const lock = new Lock(name, blockLocks);
    lock.holder = this;
    lock.retain(this.#source.signal);
    this.#lock = lock;
    const tries = this.#store.locksFor(body.length as number).map((tier) => lock.tryExtend(tier));
    return Promise.all(tries).then((taken) => !taken.includes(false));
  }

  /** Allocates the next block. False if there is no room, or the response ends within that block. */
  #beginBlock(): boolean {
    const number = blockAt(this.position);
    const { length } = this.#entry.body;
    const room = length === undefined ? FIRST_ROOM_BYTES : blockLength(length, number);
    if (this.position + room <= this.#source.end) this.block = Block.create(this.#store.front, number, room);
    if (this.block === undefined) this.state = 'overflowed';
    else for (const reader of this.#readers) reader.offer(this.block);
    return this.block !== undefined;
  }

  /** Copies straight from the socket's buffer, which spares each chunk a buffer of its own. Says whether it can take more. */
  readonly #take = (chunk: Buffer): boolean => {
    const block = this.#block;
    const skipped = Math.min(this.#skip, chunk.length);
    const needed = Math.min(block.size + chunk.length, BLOCK_BYTES);
    const isUnsized = this.#entry.body.length === undefined;
    if (isUnsized && needed > block.size + block.room && !block.resize(Math.min(2 * needed, BLOCK_BYTES))) {
      this.state = 'overflowed';
    }
    const count = block.append(chunk.subarray(skipped));
    const rest = chunk.subarray(skipped + count);
    this.#carried = rest.length === 0 ? EMPTY : chunk === this.#carried ? rest : Buffer.from(rest);
    this.#skip -= skipped;
    this.position += count;
    this.#movedAt = this.#store.state.now();
    if (this.#readers.size > 0 || !isUnsized) this.#attendedAt = this.#movedAt;
    if (isUnsized && this.position > this.#store.policy.maxObjectSize) this.#refuse('too_large');
    this.#notifyReaders();
    return this.#isFilling() && this.#movedAt - this.#attendedAt < UNATTENDED_MS;
  };

  #isFilling(): boolean {
    const { room, size } = this.#block;
    return this.state === 'filling' && (this.#entry.body.length === undefined ? size < BLOCK_BYTES : room > 0);
  }

  async #fillBlock(): Promise<void> {
    const { body } = this.#entry;
    const stream = isStream(this.#source.body) ? this.#source.body : undefined;
    while (this.#isFilling()) {
      if (this.#movedAt - this.#attendedAt >= UNATTENDED_MS) throw new Error('No client is reading the body');
      const chunk = (await stream?.read(this.#take)) ?? null;
      if (chunk === null && body.length !== undefined) throw new RangeError('The body is shorter than announced');
      if (chunk === null) {
        body.length = this.position;
        this.#block.resize(this.#block.size);
      } else if (chunk.length > 0) this.#take(chunk);
    }
  }

  #finishBlock(): Promise<unknown> {
    const block = this.#block;
    const written = block.size === 0 ? Promise.resolve() : this.#store.write(this.#entry, block);
    this.#store.state.metrics.blocks('backend').value++;
    this.block = undefined;
    block.release();
    if (this.#entry.body.length === undefined && !this.#store.takes(this.position)) this.#refuse('no_room');
    return written;
  }

  /**
   * Waits until the next block is wanted. False if no reader will want it, or it is stored already, or another fill has
   * its lock.
   */
  async #mayGoOn(isOurs: Promise<boolean> | boolean): Promise<boolean> {
    const { body } = this.#entry;
    const number = blockAt(this.position);
    const mayStop = body.ranges !== undefined && body.takesRanges;
    if (mayStop && (!(await isOurs) || this.#store.front.peek(body, number) !== undefined)) return false;
    while (this.#wantedTo <= this.position && (mayStop || !this.#isWantedWhole())) {
      if (!this.#isNeeded()) return false;
      await this.#pause();
    }
    await this.#store.room();
    return true;
  }

  #isWantedWhole(): boolean {
    const { dropped, ranges, length = this.position + BLOCK_BYTES } = this.#entry.body;
    if (dropped) return false;
    if (ranges !== undefined || this.#readers.size === 0) return this.#store.takes(length);
    // The readers pin the blocks that they have not read yet, so those must fit in memory.
    return blockAt(this.position) < PINNED_BLOCKS && this.#store.front.takes(length);
  }

  /** Whether a reader will come to this fill. */
  #isNeeded(): boolean {
    for (const { position, end } of this.#readers) {
      if (end > this.position && this.brings(blockAt(Math.max(position, this.position)))) return true;
    }
    return false;
  }

  #pause(): Promise<void> {
    return new Promise((resolve) => {
      this.#wake = resolve;
    });
  }

  async #overflow(): Promise<void> {
    this.#lock?.unlock();
    if (this.#entry.body.ranges === undefined) this.#refuse('no_room');
    else this.#store.state.metrics.refusals.series('no_room').value++;
    this.#notifyReaders();
    while (this.state === 'overflowed' && this.#isNeeded()) await this.#pause();
  }

  /** The end of the message brings its trailers, and frees its connection for another request. */
  async #drain(stream: BodyStream): Promise<void> {
    await stream.read();
    this.trailers = stream.trailers;
  }

  #refuse(reason: 'too_large' | 'no_room'): void {
    if (this.#entry.body.dropped) return;
    this.#store.drop(this.#entry);
    this.#onRefusal?.(reason);
  }

  #end(): void {
    if (this.state === 'ended') return;
    const { body } = this.#entry;
    this.state = 'ended';
    this.#lock?.unlock();
    this.block?.release();
    this.block = undefined;
    const isCutShort = this.error !== undefined || this.position !== body.length;
    if (body.ranges === undefined && isCutShort && !body.dropped) this.#store.drop(this.#entry);
    this.#wake?.();
    this.#notifyReaders();
    leave(this.#store, body, this);
  }

  #notifyReaders(): void {
    this.#progress?.resolve();
    this.#progress = undefined;
  }
}
