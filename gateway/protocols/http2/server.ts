import type { Socket } from 'node:net';
import type { Connection, Ending } from '../../engine/exchange.ts';
import type { Holder, Tally } from '../../engine/holding.ts';
import type { Cause } from '../../engine/response.ts';
import { throttledWarning } from '../../services/log.ts';
import type { ClientConnection, ServerCallbacks } from '../server-callbacks.ts';
import { Deadline } from '../wire/deadline.ts';
import { type Receiver, Wire } from '../wire/wire.ts';
import { Allowance } from './allowance.ts';
import { Dispatcher } from './dispatcher.ts';
import { FrameReader } from './frame-reader.ts';
import { FrameSplitter } from './frame-splitter.ts';
import { Code, ConnectionError, FrameType, MAX_31_BITS, Setting } from './frames.ts';
import { initialWindow } from './inflow.ts';
import { Refusals } from './refusals.ts';
import { Sender } from './sender.ts';
import type { ServerStream } from './server-stream.ts';
import { StreamList } from './stream-list.ts';

/** Bodies wait for the socket, but heads and acknowledgements cannot. Past this, a client that reads none is not heard. */
const MAX_BACKLOG_BYTES = 1024 * 1024;
/** Of frames that move no request, in a burst. Requests and their bodies earn more. */
const MAX_IDLE_FRAMES = 10_000;
/** When draining: how long requests that are on their way still get in, unless the client shows sooner that it has heard. */
const LAST_CALL_MS = 1000;
const LAST_CALL_PING = 'lastcall';
/** The end of the last response may still be in the kernel, and a close while the client is talking would destroy it. */
const GOODBYE_MS = 30_000;
const GOODBYE_AFTER_ERROR_MS = 2000;

/** The two header tables, and room for a frame that arrives in pieces. */
const CODEC_BYTES = 32 * 1024;
/** With streams open, a connection is cut whole only for holding more than this itself. */
const SHEDDABLE_BYTES = 128 * 1024;

/** A megabyte of header blocks takes 20 ms to decode, and TLS can bring it in reads that are all short. */
const HEAD_BYTES_IN_A_TURN = 16 * 1024;

const warnOfFault = throttledWarning("A client's HTTP/2 connection was ended for a fault");

/** `lastCall`: told to go away, and still let in. `finishing`: no new streams. `ended`: nothing more is sent or heard. */
type State = 'serving' | 'lastCall' | 'finishing' | 'ended';

/** A client's HTTP/2 connection, from its preface to its close. */
export class Http2Server implements Receiver, ClientConnection {
  readonly callbacks: ServerCallbacks;
  readonly connection: Connection;
  readonly sender: Sender;
  readonly streams: StreamList<ServerStream> = new StreamList();
  /** Streams that the client cut short, whether it sent the reset or provoked ours. */
  readonly resets: Allowance;
  readonly idleFrames: Allowance = new Allowance(MAX_IDLE_FRAMES, 'Too many frames moved no request');
  /** What the client has last been told that streams' windows start at. */
  streamWindow: number;
  mark: Holder['mark'] = undefined;
  readonly #wire: Wire;
  readonly #dispatcher: Dispatcher;
  readonly #reader: FrameReader;
  readonly #splitter: FrameSplitter;
  readonly #deadline = new Deadline(() => this.#onTimeout());
  #headDeadline: Deadline | undefined;
  #state: State = 'serving';
  #refusals: Refusals | undefined;
  #greeted = false;
  #awaitsHead = false;
  /** Since it last asked for its turn. */
  #headBytes = 0;
  /** The highest stream that may have been worked on, once no more will be. */
  #lastServed: number | undefined;
  /** After an orderly end, the `performance.now()` until which a client that still talks puts off the close. */
  #lingersUntil = 0;

  constructor(socket: Socket, connection: Connection, callbacks: ServerCallbacks) {
    const { limits } = callbacks;
    this.callbacks = callbacks;
    this.connection = connection;
    this.resets = new Allowance(limits.resets, 'Too many streams were reset');
    this.#wire = Wire.of(socket, this, connection.memory);
    this.#wire.readFor(connection.address);
    this.streamWindow = initialWindow(this.#wire.memory);
    this.sender = new Sender(this.#wire);
    this.#dispatcher = new Dispatcher(this);
    // Room to spare, so that a head which is somewhat too large gets its 431 and the connection lives.
    this.#reader = new FrameReader(this.#dispatcher, 2 * limits.headerBytes);
    this.#splitter = new FrameSplitter(this.#reader);
    this.#deadline.set(limits.headerTimeout);
    this.#dispatcher.greet();
    this.#wire.start();
  }

  get overloaded(): boolean {
    return this.#wire.congested && this.#wire.backlog > MAX_BACKLOG_BYTES;
  }

  get takesStreams(): boolean {
    return this.#lastServed === undefined;
  }

  /** A client may fairly send some frames with each request, and in answer to each chunk and each few bytes of a body. */
  noteProgress(bytes: number, isWhole: boolean): void {
    this.idleFrames.earn((isWhole ? 8 : 0) + (bytes >> 7));
  }

  onData(buffer: Buffer, length: number): void {
    if (this.#state === 'ended') {
      if (performance.now() < this.#lingersUntil) this.#awaitClose();
      return;
    }
    try {
      this.#splitter.split(buffer, length);
      this.#dispatcher.startNewStreams();
      if (this.overloaded) this.#wire.pause();
    } catch (error) {
      if (!(error instanceof ConnectionError)) throw error;
      this.#fail(error);
    }
  }

  /** The client's first SETTINGS end the handshake, and from then on the connection may wait for its first request. */
  onGreeted(): void {
    if (!this.#greeted && this.#state === 'serving') this.#deadline.set(this.callbacks.limits.keepAliveTimeout);
    this.#greeted = true;
  }

  awaitRestOfHead(): void {
    this.#awaitsHead = true;
    this.#headDeadline ??= new Deadline(() =>
      this.#fail(new ConnectionError(Code.enhanceYourCalm, 'A head stood still')),
    );
    this.#headDeadline.set(this.callbacks.limits.headerTimeout);
  }

  onHeadComplete(bytes: number): void {
    this.#awaitsHead = false;
    this.#headDeadline?.clear();
    this.#headBytes += bytes;
    if (this.#headBytes < HEAD_BYTES_IN_A_TURN) return;
    this.#headBytes = 0;
    this.#wire.askForTurn(true);
  }

  onStreamOpened(stream: ServerStream): void {
    this.streams.open.push(stream);
    if (this.#state === 'serving') this.#deadline.clear();
  }

  onStreamClosed(stream: ServerStream): void {
    this.streams.remove(stream);
    if (this.streams.open.length > 0) return;
    this.#splitter.rest();
    if (this.#state === 'serving') this.#deadline.set(this.callbacks.limits.keepAliveTimeout);
    else if (this.#state === 'finishing') this.#endInOrder();
  }

  refuse(id: number, isWhole: boolean): void {
    if (!isWhole) this.streams.noteReset(id);
    // For the client's reset, should it give up before the answer.
    this.idleFrames.earn(1);
    this.#refusals ??= new Refusals(this.sender, this.callbacks.limits.streams);
    this.#refusals.add(id, isWhole);
  }

  sendReset(id: number, code: number): void {
    this.streams.noteReset(id);
    this.sender.reset(id, code);
  }

  onPingAnswered(payload: string): void {
    if (this.#state === 'lastCall' && payload === LAST_CALL_PING) this.#finish();
  }

  /** In two steps, so that no request which was already on its way is refused (RFC 9113 section 6.8). */
  drain(): void {
    if (this.#state !== 'serving') return;
    this.#state = 'lastCall';
    this.sender.goAway(MAX_31_BITS, Code.noError);
    this.sender.frame(FrameType.ping, 0, 0, LAST_CALL_PING);
    this.#deadline.set(LAST_CALL_MS);
  }

  #finish(): void {
    this.#refusals?.send();
    this.#state = 'finishing';
    this.#lastServed = this.streams.lastId;
    this.#deadline.clear();
    this.sender.goAway(this.#lastServed, Code.noError);
    if (this.streams.open.length === 0) this.#endInOrder();
  }

  #fail({ code, message }: ConnectionError): void {
    if (this.#state === 'ended') return;
    warnOfFault({ peer: this.connection.address, reason: message });
    this.sender.goAway(this.#lastServed ?? this.streams.lastId, code, message);
    this.#end();
  }

  /** Sends what is queued, and gives the client a moment to close. */
  #end(): void {
    this.#closeStreams('client_aborted');
    this.#wire.end();
    this.#wire.resume();
    this.#deadline.set(GOODBYE_AFTER_ERROR_MS);
  }

  #endInOrder(): void {
    this.#end();
    this.#lingersUntil = performance.now() + this.callbacks.limits.idleTimeout;
    this.#awaitClose();
  }

  #awaitClose(): void {
    this.#deadline.set(this.#wire.flushing ? Math.max(GOODBYE_MS, this.callbacks.limits.idleTimeout) : GOODBYE_MS);
  }

  #closeStreams(ending: Ending): void {
    this.#state = 'ended';
    this.#lastServed ??= this.streams.lastId;
    this.#headDeadline?.dispose();
    for (const stream of this.streams.open.splice(0)) stream.close(ending);
  }

  get address(): string {
    return this.connection.address;
  }

  get progress(): number {
    return this.#wire.progress;
  }

  get sheddable(): boolean {
    const { backlog, queue } = this.#wire;
    return this.streams.open.length === 0 || this.#awaitsHead || backlog + queue.bytes > SHEDDABLE_BYTES;
  }

  holders(visit: (holder: Holder) => void): void {
    visit(this);
    for (const stream of this.streams.open) visit(stream);
  }

  tally(tally: Tally): void {
    this.#wire.tally(tally);
    tally.heads += (this.streams.open.length > 0 ? CODEC_BYTES : CODEC_BYTES / 4) + this.#reader.held;
    tally.awaited += this.#reader.held;
  }

  shed(cause: Cause): void {
    for (const stream of [...this.streams.open]) stream.shed(cause);
    this.sender.goAway(this.#lastServed ?? this.streams.lastId, Code.enhanceYourCalm, 'The gateway needed the memory');
    this.#reader.clear();
    this.cutOff();
  }

  onShortage(): void {
    if (this.#state === 'ended') return;
    this.streamWindow = initialWindow(this.#wire.memory);
    this.sender.settings([[Setting.initialWindowSize, this.streamWindow]]);
    for (const stream of this.streams.open) stream.resizeWindow();
  }

  cutOff(): void {
    for (const { id, busy } of this.streams.open) this.sender.reset(id, busy ? Code.internalError : Code.noError);
    this.#closeStreams('failed');
    this.#wire.destroy();
  }

  #onTimeout(): void {
    if (this.#state === 'serving') this.drain();
    else if (this.#state === 'lastCall') this.#finish();
    else this.#wire.destroy();
  }

  /** Unlike in HTTP/1.1, a client that stops sending cannot go on receiving: it would owe window updates. */
  onEnd(): void {
    if (this.#state !== 'ended') this.#end();
  }

  onDrain(): void {
    this.#wire.resume();
    this.sender.flow();
  }

  onWriteError(): void {
    this.#wire.destroy();
  }

  onClose(): void {
    this.#deadline.dispose();
    this.#reader.clear();
    this.#closeStreams('client_aborted');
  }
}
