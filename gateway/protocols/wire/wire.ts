import { writeSync } from 'node:fs';
import type { Socket } from 'node:net';
import { EMPTY } from '../../engine/body.ts';
import type { Holding, Tally } from '../../engine/holding.ts';
import { type Memory, UNLIMITED } from '../../engine/memory.ts';
import { log } from '../../services/log.ts';
import { copyOf } from '../../services/memory/garbage.ts';
import { descriptorOf, hasHandle, readInto, resetSocket, writeLatin1 } from './internals.ts';
import { KernelQueue } from './kernel-queue.ts';
import { type Destination, flush, MAX_MESSAGE_BYTES, OUTBOX, post, reserve } from './outbox.ts';

// Every socket reads into the same memory. Heads take the short view, as what comes with them has no reader yet and is copied.
const BULK_READ = Buffer.allocUnsafeSlow(256 * 1024);
const SHORT_READ = BULK_READ.subarray(0, 32 * 1024);

const WRITE_RECORD_BYTES = 200;
/** A socket's objects here and in the kernel, and with TLS its buffers and OpenSSL's. */
export const PLAIN_SOCKET_BYTES = 6 * 1024;
export const TLS_SOCKET_BYTES = 44 * 1024;
/** While memory is short, this much in Node's queue is congestion. */
const SHORT_BACKLOG_BYTES = 16 * 1024;
/** A read of this much is no event or usual head. It is the size of a TLS record. */
const LONG_READ_BYTES = 16 * 1024;

/** What the socket that has just been read is to read into next, where that changes. */
let nextBuffer: Buffer | undefined;

function takeNextBuffer(): Buffer | undefined {
  const buffer = nextBuffer;
  nextBuffer = undefined;
  return buffer;
}

const WIRE = Symbol('wire');
type WiredSocket = Socket & { [WIRE]: Wire };

export interface Receiver {
  /** The first `length` bytes are the receiver's to read and change until it returns. */
  onData(buffer: Buffer, length: number): void;
  /** The peer will send no more. */
  onEnd(): void;
  onDrain(): void;
  /** A write found the peer gone. What it had sent can still be read. */
  onWriteError(): void;
  onClose(): void;
}

/** A connected TCP or TLS socket, without the cost of its stream. */
export class Wire implements Destination, Holding {
  /** Those that are open, for the memory budget. Each knows its place. */
  static readonly all: Wire[] = [];
  /** The most that those which have closed can have left in the kernel. The budget takes it, and sets it to zero. */
  static leftUnsent = 0;
  /** More is queued than should be; `onDrain` follows. */
  congested = false;
  /** Writes go nowhere any more. */
  closed = false;
  /** A long body is arriving, so reads may be long too. */
  bulk = false;
  /** A backend's connection gets it from the requests that it carries. */
  memory: Memory;
  /** What TLS ended it for. In TLS 1.3, a server refuses our certificate only after our side of the handshake is done. */
  tlsFault: string | undefined = undefined;
  readonly queue: KernelQueue = new KernelQueue();
  readonly #socket: Socket;
  #receiver: Receiver;
  readonly #encrypted: boolean;
  readonly #fd: number;
  #paused = false;
  /** The address of the client that it is read for, unless it serves several. */
  #client: string | undefined;
  /** What the next read waits for. */
  #turn: Promise<void> | undefined;
  #posted = false;
  #place = -1;
  /** Bytes read and written. */
  #moved = 0;
  /** Writes that Node has taken and not finished. */
  #queued = 0;
  #drained: (() => void) | undefined;
  #onWritten: (() => void) | undefined;

  constructor(socket: Socket, receiver: Receiver, memory: Memory = UNLIMITED) {
    this.memory = memory;
    this.#socket = socket;
    this.#receiver = receiver;
    this.#encrypted = 'encrypted' in socket;
    this.#fd = descriptorOf(socket);
  }

  /** A socket that has been started on another receiver is taken over. */
  static of(socket: Socket, receiver: Receiver, memory: Memory = UNLIMITED): Wire {
    const wire = (socket as Partial<WiredSocket>)[WIRE] ?? new Wire(socket, receiver);
    wire.#receiver = receiver;
    wire.memory = memory;
    return wire;
  }

  /** Delivers what the socket has buffered, and all that follows. */
  start(): void {
    const socket = this.#socket as WiredSocket;
    if (socket[WIRE] === this) return;
    socket[WIRE] = this;
    if (!socket.closed) this.#place = Wire.all.push(this) - 1;
    socket.on('error', Wire.#onError).on('end', Wire.#onEnd).on('drain', Wire.#onDrain).on('close', Wire.#onClose);
    // With no size, Node 26 gives only the first chunk.
    const buffered: Buffer | null = socket.readableLength > 0 ? socket.read(socket.readableLength) : null;
    if (!readInto(socket, SHORT_READ, Wire.#onRead, takeNextBuffer)) {
      socket.on('data', (chunk: Buffer) => this.#deliver(chunk, chunk.length) || socket.pause());
    }
    socket.resume();
    if (buffered !== null) this.#deliver(buffered, buffered.length);
  }

  // All sockets share these listeners. Closures would be a fifth of an idle connection's memory.
  static #onError = function (this: WiredSocket, error: Error & { reason?: string }): void {
    this[WIRE].tlsFault ??= error.reason;
    this[WIRE].destroy();
  };

  static #onEnd = function (this: WiredSocket): void {
    this[WIRE].#receiver.onEnd();
  };

  static #onDrain = function (this: WiredSocket): void {
    this[WIRE].#drain();
  };

  static #onClose = function (this: WiredSocket): void {
    const wire = this[WIRE];
    wire.closed = true;
    wire.#unlist();
    wire.#release();
    wire.#receiver.onClose();
  };

  static #onRead = function (this: WiredSocket, length: number, buffer: Buffer): boolean {
    const wire = this[WIRE];
    const wantsMore = wire.#deliver(buffer, length);
    const wanted = wire.bulk && !wire.memory.isShort ? BULK_READ : SHORT_READ;
    nextBuffer = wanted === buffer ? undefined : wanted;
    return wantsMore;
  };

  #unlist(): void {
    if (this.#place === -1) return;
    Wire.leftUnsent += this.queue.mostUnsent;
    const last = Wire.all.pop() as Wire;
    if (last !== this) Wire.all[this.#place] = last;
    last.#place = this.#place;
    this.#place = -1;
  }

  #deliver(buffer: Buffer, length: number): boolean {
    this.#moved += length;
    this.memory.grew(length);
    try {
      this.#receiver.onData(buffer, length);
    } catch (err) {
      log.error({ err }, 'A connection failed with an unexpected error');
      this.destroy();
    }
    if (length >= LONG_READ_BYTES && hasHandle(this.#socket)) {
      this.queue.limitReceiving(this.#fd, this.memory.isShort);
      this.askForTurn(false);
    }
    return !this.#paused && this.#turn === undefined;
  }

  /** Lets others go first, if its client has had its time in this turn of the event loop. */
  askForTurn(isCostly: boolean): void {
    if (this.#turn !== undefined || this.#client === undefined) return;
    const turn = this.memory.turnOf(this.#client, isCostly);
    this.#turn = turn;
    turn?.then(() => this.#turn === turn && this.#takeTurn());
  }

  #takeTurn(): void {
    this.#turn = undefined;
    if (!this.#paused) this.#socket.resume();
  }

  get client(): string | undefined {
    return this.#client;
  }

  /** A pooled connection starts afresh, as its next client must not wait for the turn of its last. */
  readFor(client: string): void {
    this.#client = client;
    if (this.#turn !== undefined) this.#takeTurn();
  }

  /** Takes effect after the read in hand, or else after the next one. */
  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    if (!this.#paused) return;
    this.#paused = false;
    if (this.#turn === undefined) this.#socket.resume();
  }

  /** Sends Latin-1 `text`, then `bytes`, then `suffix`. Bytes that are `borrowed` may be changed once this returns. */
  write(text: string, bytes: Buffer = EMPTY, borrowed = false, suffix = ''): void {
    const size = text.length + bytes.length + suffix.length;
    if (this.closed || size === 0) return;
    if (size <= MAX_MESSAGE_BYTES) {
      let at = reserve(size);
      if (text !== '') at += writeLatin1(OUTBOX, text, at);
      if (bytes.length > 0) OUTBOX.set(bytes, at);
      at += bytes.length;
      if (suffix !== '') at += writeLatin1(OUTBOX, suffix, at);
      this.#posted = true;
      post(this, at);
      return;
    }
    if (text.length <= MAX_MESSAGE_BYTES) this.write(text);
    this.#flush();
    if (text.length > MAX_MESSAGE_BYTES) this.transmit(Buffer.from(text, 'latin1'), 0, text.length, false);
    if (bytes.length > 0) this.transmit(bytes, 0, bytes.length, borrowed);
    this.write(suffix);
  }

  /** Whatever else is done to the socket comes after the messages that wait in the outbox. */
  #flush(): void {
    if (this.#posted) flush();
    this.#posted = false;
  }

  transmit(buffer: Buffer, start: number, end: number, borrowed: boolean): void {
    if (this.closed) return;
    const idle = this.#queued === 0;
    this.#moved += end - start;
    this.memory.grew(end - start);
    this.queue.wrote(end - start);
    if (hasHandle(this.#socket)) this.queue.limitSending(this.#fd, this.memory.isShort);
    // A direct write spares a request object, the Writable's bookkeeping and a tick.
    const from = idle && !this.#encrypted && this.#fd !== -1 ? start + this.#writeNow(buffer, start, end) : start;
    if (from === end || this.closed) return;
    const rest = buffer.subarray(from, end);
    // An idle TLS socket encrypts before it returns; any other keeps the memory that it was given.
    const mustCopy = borrowed && !(idle && this.#encrypted);
    this.#queued++;
    this.#onWritten ??= this.#written.bind(this);
    const hasRoom = this.#socket.write(mustCopy ? copyOf(rest) : rest, this.#onWritten);
    if (!hasRoom || (this.memory.isShort && this.backlog > SHORT_BACKLOG_BYTES)) this.congested = true;
  }

  #written(): void {
    // Node tells of a drain only where its own queue was full.
    if (--this.#queued === 0 && this.congested && !this.#socket.destroyed) this.#drain();
  }

  #writeNow(buffer: Buffer, start: number, end: number): number {
    try {
      // Once the socket is destroyed, its number may be another's.
      if (hasHandle(this.#socket)) return writeSync(this.#fd, buffer, start, end - start);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'EAGAIN') return 0;
    }
    this.closed = true;
    this.#receiver.onWriteError();
    return 0;
  }

  /** Finds out, by a write of no bytes, whether the peer has reset a connection that is no longer being read. */
  probe(): void {
    this.#flush();
    if (!this.closed && this.#fd !== -1) this.#writeNow(EMPTY, 0, 0);
  }

  /** Whether bytes wait for the kernel to take them. */
  get flushing(): boolean {
    return this.#queued > 0;
  }

  /** The memory that those bytes take, with Node's record of each write. */
  get backlog(): number {
    return this.#queued === 0 ? 0 : this.#socket.writableLength + this.#queued * WRITE_RECORD_BYTES;
  }

  tally(tally: Tally): void {
    if (this.#place === -1 || !hasHandle(this.#socket)) return;
    tally.connections += this.#encrypted ? TLS_SOCKET_BYTES : PLAIN_SOCKET_BYTES;
    // TLS keeps the bytes both plain and encrypted until they have left.
    tally.writes += this.#encrypted ? 2 * this.backlog : this.backlog;
    tally.sockets += this.queue.bytes;
    tally.awaited += this.backlog + this.queue.unsent;
  }

  /** Bytes that the peer has sent or taken. */
  get progress(): number {
    return this.#moved - this.#socket.writableLength - this.queue.unsent;
  }

  /** While memory is short a close resets it, or the kernel would keep what is unsent for minutes, at the pod's expense. */
  get dropsOnClose(): boolean {
    return this.memory.isShort && this.queue.isBackedUp;
  }

  readQueue(): void {
    const isHeldBack = this.#paused || this.#turn !== undefined;
    // Not for a client within its share, whose short download may have got a pooled connection with a buffer of 8 MiB.
    const mayFill = isHeldBack && this.memory.isShortFor(this.#client);
    // Once the socket is destroyed, its number may be another's.
    if (hasHandle(this.#socket)) this.queue.read(this.#fd, mayFill);
  }

  /** For one waiter at a time. */
  drained(): Promise<void> {
    if (!this.congested) return Promise.resolve();
    return new Promise((resolve) => {
      this.#drained = resolve;
    });
  }

  #drain(): void {
    this.#release();
    this.#receiver.onDrain();
  }

  #release(): void {
    this.congested = false;
    this.#drained?.();
    this.#drained = undefined;
  }

  /** Sends what is queued and then the end of the stream. Reading goes on. */
  end(): void {
    this.#flush();
    if (!this.closed) this.#socket.end();
    this.closed = true;
  }

  /**
   * For a peer that is known to send no more. Where the kernel has all that was written, a plain close is enough, and
   * makes a request on a new connection 15% faster.
   */
  finish(): void {
    this.#flush();
    if (this.#encrypted || this.flushing || this.memory.isShort) this.end();
    else this.destroy();
  }

  destroy(): void {
    this.#flush();
    this.closed = true;
    if (this.dropsOnClose) this.#drop();
    else this.#socket.destroy();
  }

  /**
   * Closes so that the peer cannot take it for the end of a body. TLS shows that by the lack of a close_notify, unless
   * `evenTls` asks for a TCP reset there too: outside HTTP, many clients overlook that lack.
   */
  reset(evenTls = false): void {
    this.#flush();
    this.closed = true;
    if (this.#encrypted && !evenTls) this.destroy();
    else this.#drop();
  }

  #drop(): void {
    this.queue.clear();
    resetSocket(this.#socket);
  }
}
