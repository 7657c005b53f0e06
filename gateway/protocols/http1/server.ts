import type { Socket } from 'node:net';
import type { Connection } from '../../engine/exchange.ts';
import { causes, Failure } from '../../engine/failure.ts';
import type { Holder, Tally } from '../../engine/holding.ts';
import type { Cause } from '../../engine/response.ts';
import type { ClientConnection, ServerCallbacks } from '../server-callbacks.ts';
import { Deadline } from '../wire/deadline.ts';
import { FIRST_BUFFER_BYTES } from '../wire/kernel-queue.ts';
import { type Receiver, Wire } from '../wire/wire.ts';
import { CR, LF } from './head.ts';
import { HeadReader } from './head-reader.ts';
import { Http1Transaction } from './transaction.ts';

/** How long a closing connection is still read, as a close with bytes unread would destroy the last response. */
const LINGER_MS = 30_000;
const QUIET_LINGER_MS = 2000;
const UNPAUSED_BACKLOG_BYTES = 1024;
/** When draining: a busy client sends its next request within this, and is told to close rather than cut off. */
const LAST_CALL_MS = 1000;

/** A client's HTTP/1.x connection: one request at a time, with those that are pipelined left unread until their turn. */
export class Http1Server implements Receiver, ClientConnection {
  readonly wire: Wire;
  readonly callbacks: ServerCallbacks;
  readonly connection: Connection;
  readonly deadline: Deadline = new Deadline(() => this.#onTimeout());
  readonly sheddable = true;
  mark: Holder['mark'] = undefined;
  draining = false;
  readonly #heads: HeadReader;
  #current: Http1Transaction | undefined;
  /** What was read beyond the current request: one read of the socket, or two. */
  #backlog: Buffer | undefined;
  #pipelined = 0;
  #consuming = false;
  #peerEnded = false;
  #isGone = false;
  #closedAt: number | undefined;

  constructor(socket: Socket, connection: Connection, callbacks: ServerCallbacks) {
    this.callbacks = callbacks;
    this.connection = connection;
    this.#heads = new HeadReader(callbacks.limits, true);
    this.wire = Wire.of(socket, this, connection.memory);
    this.wire.readFor(connection.address);
    this.deadline.set(callbacks.limits.headerTimeout);
    this.wire.start();
  }

  onData(buffer: Buffer, length: number): void {
    if (this.#closedAt !== undefined) {
      this.#linger(true);
    } else if (this.#backlog !== undefined) {
      this.#backlog = Buffer.concat([this.#backlog, buffer.subarray(0, length)]);
      this.#holdBack();
    } else {
      this.#pipelined = 0;
      this.#consume(buffer, length);
    }
  }

  #consume(buffer: Buffer, end: number): void {
    this.#consuming = true;
    for (let at = 0; at < end && !this.wire.closed; ) {
      const current = this.#current;
      if (current === undefined) at = this.#begin(buffer, at, end);
      else if (current.receiving) at = current.receive(buffer, at, end);
      else {
        this.#backlog = Buffer.from(buffer.subarray(at, end));
        this.#holdBack();
        break;
      }
    }
    this.#consuming = false;
  }

  /** A little may wait without a pause, as a connection that is not being read cannot show that its client has left. */
  #holdBack(): void {
    if ((this.#backlog?.length ?? 0) > UNPAUSED_BACKLOG_BYTES) this.wire.pause();
  }

  #begin(buffer: Buffer, start: number, end: number): number {
    const { limits } = this.callbacks;
    const fresh = !this.#heads.started;
    // RFC 9112 section 2.2: some clients send an empty line after a body.
    if (fresh && (buffer[start] === CR || buffer[start] === LF)) return start + 1;
    try {
      const head = this.#heads.read(buffer, start, end);
      if (head === undefined) {
        if (fresh) this.deadline.set(limits.headerTimeout);
        return end;
      }
      if (++this.#pipelined > limits.pipelined) {
        throw new Failure(causes.tooManyPipelined, `More than ${limits.pipelined} requests were pipelined`);
      }
      this.#current = new Http1Transaction(this, head);
      return this.#current.start(buffer, head.end, end);
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      this.#refuse(error);
      return end;
    }
  }

  #refuse(failure: Failure): void {
    this.#current = new Http1Transaction(this, undefined);
    this.#current.refuse(failure);
  }

  /** The current transaction is over. `isLast`: its client has said that it sends nothing after it. */
  next(reusable: boolean, isLast: boolean): void {
    this.#current = undefined;
    if (!reusable) {
      this.#close(isLast && this.#backlog === undefined && !this.#consuming);
      return;
    }
    this.deadline.set(this.draining ? LAST_CALL_MS : this.callbacks.limits.keepAliveTimeout);
    this.proceed();
  }

  /** Goes on with what was held back. */
  proceed(): void {
    if (this.#consuming) return;
    const backlog = this.#backlog;
    this.#backlog = undefined;
    this.wire.resume();
    if (backlog !== undefined) this.#consume(backlog, backlog.length);
    if (this.#peerEnded) this.#onPeerEnd();
  }

  #close(isSilent = false): void {
    this.#backlog = undefined;
    this.#closedAt = performance.now();
    if (isSilent) this.wire.finish();
    else this.wire.end();
    this.deadline.set(QUIET_LINGER_MS);
    this.wire.resume();
  }

  /** A closing connection stays while its last response is still leaving, or for a time while the client is sending. */
  #linger(heard: boolean): void {
    const isLeaving = this.wire.flushing || this.wire.dropsOnClose;
    const patience = isLeaving ? this.callbacks.limits.idleTimeout : heard ? LINGER_MS : 0;
    if (performance.now() - (this.#closedAt ?? 0) >= patience) this.wire.destroy();
    else this.deadline.set(QUIET_LINGER_MS);
  }

  get address(): string {
    return this.#current?.clientAddress ?? this.connection.address;
  }

  get progress(): number {
    return this.wire.progress;
  }

  holders(visit: (holder: Holder) => void): void {
    visit(this);
  }

  tally(tally: Tally): void {
    this.wire.tally(tally);
    tally.heads += this.#heads.held + (this.#backlog?.length ?? 0);
    tally.awaited += this.#heads.held;
    this.#current?.tally(tally);
  }

  shed(cause: Cause): void {
    // The close comes only at the end of this turn, and a pile-up's turns are long.
    this.#heads.clear();
    const { congested, queue } = this.wire;
    // A client that reads nothing would not read why, and only a close frees a long upload's queue at once.
    const mayTell = !congested && queue.unsent === 0 && queue.bytes <= FIRST_BUFFER_BYTES;
    if (!this.#current?.shed(cause, mayTell)) this.cutOff();
  }

  cutOff(): void {
    this.#current?.abort('failed');
    this.wire.destroy();
  }

  drain(): void {
    this.draining = true;
    if (this.#current === undefined && this.#closedAt === undefined && !this.#heads.started)
      this.deadline.set(LAST_CALL_MS);
  }

  /** A pile-up's ends take turns as its reads do. Ten thousand at once would hold everyone else up for a second. */
  onEnd(): void {
    const turn = this.wire.memory.turnOf(this.connection.address);
    if (turn === undefined) this.#onPeerEnd();
    else turn.then(() => this.#isGone || this.#onPeerEnd());
  }

  #onPeerEnd(): void {
    this.#peerEnded = true;
    if (this.#current !== undefined) this.#current.onPeerEnd();
    else if (this.#closedAt === undefined) this.#close();
  }

  onDrain(): void {
    this.#current?.onDrain();
  }

  onWriteError(): void {
    this.wire.destroy();
  }

  onClose(): void {
    this.#isGone = true;
    this.deadline.dispose();
    this.#heads.clear();
    this.#current?.abort('client_aborted');
  }

  #onTimeout(): void {
    if (this.#current !== undefined) this.#current.onTimeout();
    else if (this.#closedAt !== undefined) this.#linger(false);
    else if (!this.#heads.started) this.#close();
    else
      this.#refuse(
        new Failure(causes.requestTimeout, `The headers took over ${this.callbacks.limits.headerTimeout} ms`),
      );
  }
}
