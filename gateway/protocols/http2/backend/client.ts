import type { Socket } from 'node:net';
import { causes, Failure } from '../../../engine/failure.ts';
import type { Limits } from '../../../services/limits.ts';
import { throttledWarning } from '../../../services/log.ts';
import { type Attempt, backendMalformed, backendReset } from '../../attempt.ts';
import { Deadline } from '../../wire/deadline.ts';
import { type Receiver, Wire } from '../../wire/wire.ts';
import { Allowance } from '../allowance.ts';
import { FrameReader, type PeerSettings } from '../frame-reader.ts';
import { FrameSplitter } from '../frame-splitter.ts';
import { Code, ConnectionError, PREFACE, Setting } from '../frames.ts';
import { initialWindow, STREAM_WINDOW } from '../inflow.ts';
import { Sender } from '../sender.ts';
import { StreamList } from '../stream-list.ts';
import { BackendDispatcher } from './dispatcher.ts';
import { Liveness } from './liveness.ts';
import { listSizeOf, requestLineFor } from './request-line.ts';
import { ClientStream } from './stream.ts';

const MAX_STREAMS = 128;
/**
 * Backends end a connection, with all of its streams, on which too many are reset: Node after 1,000, others after a few
 * hundred. With the streams that are open when this many retire a connection, it stays under 200 in all.
 */
const MAX_RESETS = 64;
/** Ids run out at 2^31, and below this they are small integers to V8. */
const LAST_ID = 2 ** 30 - 1;
const IDLE_MS = 30_000;
/** For the backend to read what we sent last, which a close could destroy. */
const GOODBYE_MS = 1000;
/** Bodies wait for the socket, but heads cannot. Past this, a connection takes no more requests until it drains. */
const MAX_BACKLOG_BYTES = 1024 * 1024;
/** Of frames that move no request, in a burst. Requests and their bodies earn more. */
const MAX_IDLE_FRAMES = 10_000;
/** A read that is this long is part of a long body. */
const BULK_BYTES = 16 * 1024;

const warnOfFault = throttledWarning("A backend's HTTP/2 connection was ended for a fault");

export interface Http2ClientOwner {
  onGreeted(client: Http2Client): void;
  /** What it has room for may have changed. */
  onRoom(): void;
  /** It ended before the backend's settings came. */
  onFailedToOpen(failure: Failure): void;
  /** It takes no more streams, ever. `barren`: the backend ended it without taking any. */
  onRetired(client: Http2Client, barren: boolean): void;
}

/** `greeting`: nothing is asked before the backend's settings come, so one that lacks HTTP/2 loses no request. */
type State = 'greeting' | 'serving' | 'retired' | 'ended';

/** An HTTP/2 connection to a backend. */
export class Http2Client implements Receiver {
  readonly limits: Limits;
  readonly sender: Sender;
  readonly streams: StreamList<ClientStream> = new StreamList();
  readonly idleFrames: Allowance = new Allowance(MAX_IDLE_FRAMES, 'Too many frames moved no request');
  /** Whether any response has begun on it. */
  answered = false;
  /** The lower of the backend's limit and ours. */
  maxStreams: number = MAX_STREAMS;
  /** What the backend has last been told that streams' windows start at. */
  streamWindow: number = STREAM_WINDOW;
  readonly #owner: Http2ClientOwner;
  readonly #wire: Wire;
  readonly #scheme: 'http' | 'https';
  readonly #dispatcher: BackendDispatcher;
  readonly #splitter: FrameSplitter;
  readonly #liveness: Liveness;
  readonly #deadline = new Deadline(() => this.#onTimeout());
  #state: State = 'greeting';
  #maxListSize: number | undefined;
  #resets = 0;
  #toldToGo = false;
  /** Streams whose response began or ended in the read in hand. */
  #unsettled: ClientStream[] | undefined;

  constructor(socket: Socket, limits: Limits, owner: Http2ClientOwner) {
    this.limits = limits;
    this.#owner = owner;
    this.#scheme = 'encrypted' in socket ? 'https' : 'http';
    this.#wire = new Wire(socket, this);
    this.sender = new Sender(this.#wire);
    this.#dispatcher = new BackendDispatcher(this);
    // Room to spare, so that a head which is too large costs only its own stream.
    this.#splitter = new FrameSplitter(new FrameReader(this.#dispatcher, 4 * limits.headerBytes), 'backend');
    // A backend that only stands still for a while must not lose the streams that can wait for it.
    const patience = Math.max(limits.idleTimeout, limits.connectTimeout);
    this.#liveness = new Liveness(this.sender, patience, () => this.#wire.destroy());
    this.#deadline.set(limits.connectTimeout);
    this.#wire.write(PREFACE);
    this.#dispatcher.greet();
    this.#wire.start();
  }

  get hasRoom(): boolean {
    const wire = this.#wire;
    if (this.#state !== 'serving' || this.streams.open.length >= this.maxStreams) return false;
    return !wire.closed && !this.#liveness.inDoubt && !(wire.congested && wire.backlog > MAX_BACKLOG_BYTES);
  }

  /** Needs `hasRoom`. */
  send(attempt: Attempt): void {
    const { request } = attempt;
    const { streams } = this;
    const line = requestLineFor(request, this.#scheme);
    // Some backends would end the connection, which is other clients' too.
    if (this.#maxListSize !== undefined && listSizeOf(line, request.headers) > this.#maxListSize) {
      attempt.fail(new Failure(causes.headersTooLarge, 'The headers are longer than the backend takes'), 'client');
      return;
    }
    this.#wire.memory = request.exchange.memory;
    this.#resizeWindows();
    streams.lastId += streams.lastId === 0 ? 1 : 2;
    const stream = new ClientStream(this, streams.lastId, attempt);
    if (streams.open.push(stream) === 1) this.#deadline.clear();
    this.noteProgress(0, true);
    stream.start(line);
    if (stream.id === LAST_ID) this.retire();
  }

  #resizeWindows(): void {
    const window = initialWindow(this.#wire.memory);
    if (window === this.streamWindow) return;
    this.streamWindow = window;
    this.sender.settings([[Setting.initialWindowSize, this.streamWindow]]);
    for (const stream of this.streams.open) stream.resizeWindow();
  }

  /** A backend may fairly send some frames with each request, and in answer to each chunk and each few bytes of a body. */
  noteProgress(bytes: number, isWhole: boolean): void {
    this.idleFrames.earn((isWhole ? 8 : 0) + (bytes >> 7));
  }

  onData(buffer: Buffer, length: number): void {
    if (this.#state === 'ended') return;
    const wire = this.#wire;
    if (this.#liveness.heard()) this.#owner.onRoom();
    wire.bulk = length >= BULK_BYTES;
    try {
      this.#splitter.split(buffer, length);
      if (wire.congested && wire.backlog > 2 * MAX_BACKLOG_BYTES + MAX_STREAMS * this.limits.headerBytes)
        throw new ConnectionError(Code.enhanceYourCalm, 'It goes on sending and does not read');
    } catch (error) {
      if (!(error instanceof ConnectionError)) throw error;
      this.#fail(error);
    }
    const streams = this.#unsettled;
    this.#unsettled = undefined;
    if (streams !== undefined) for (const stream of streams) stream.settle();
    if (this.streams.open.length === 0) this.#splitter.rest();
  }

  settleLater(stream: ClientStream): void {
    if (this.#unsettled === undefined) this.#unsettled = [stream];
    else this.#unsettled.push(stream);
  }

  onSettings({ maxConcurrentStreams, maxHeaderListSize }: PeerSettings): void {
    const before = this.maxStreams;
    const greets = this.#state === 'greeting';
    this.maxStreams = Math.min(maxConcurrentStreams ?? before, MAX_STREAMS);
    this.#maxListSize = maxHeaderListSize ?? this.#maxListSize;
    if (greets) this.#state = 'serving';
    if (this.#state !== 'serving' || (!greets && this.maxStreams === before)) return;
    if (this.streams.open.length === 0) this.#rest();
    if (greets) this.#owner.onGreeted(this);
    else this.#owner.onRoom();
  }

  /** RFC 9113 section 6.8: the backend has not begun on any stream above `lastId`, and will not. */
  onGoAway(lastId: number): void {
    const barren = lastId === 0 || this.streams.lastId === 0;
    this.#toldToGo = true;
    this.retire(barren);
    for (const stream of this.streams.open.filter(({ id }) => id > lastId))
      stream.cutOff(barren ? 'refused' : 'displaced', undefined);
  }

  /** `code` asks for a reset with it. */
  onStreamClosed(stream: ClientStream, code: number | undefined): void {
    if (this.#state === 'ended') return;
    this.streams.remove(stream);
    if (code !== undefined) {
      this.sender.reset(stream.id, code);
      this.#dispatcher.onResetSent();
      this.#liveness.check();
      this.#resets++;
    }
    if (this.#state === 'retired' || this.#resets >= MAX_RESETS) this.retire();
    else {
      if (this.streams.open.length === 0) this.#rest();
      this.#owner.onRoom();
    }
  }

  #rest(): void {
    // One that allows no streams holds back other connections, so it is given only as long as one may take to open.
    this.#deadline.set(this.maxStreams === 0 ? this.limits.connectTimeout : IDLE_MS);
  }

  /** Takes no more streams, and closes after the last. */
  retire(barren = false): void {
    if (this.#state === 'serving') {
      this.#state = 'retired';
      this.#owner.onRetired(this, barren);
    }
    if (this.#state !== 'retired' || this.streams.open.length > 0) return;
    this.sender.goAway(0, Code.noError);
    this.#end();
  }

  #fail({ code, message }: ConnectionError): void {
    if (this.#state === 'ended') return;
    if (this.#state !== 'greeting') warnOfFault({ reason: message });
    this.sender.goAway(0, code, message);
    for (const stream of this.#end()) stream.refuse(message, undefined);
  }

  /** Returns the streams that were open, for the caller to end. */
  #end(failureToOpen?: Failure): ClientStream[] {
    const state = this.#state;
    if (state === 'ended') return [];
    this.#state = 'ended';
    this.#liveness.dispose();
    this.#wire.end();
    this.#deadline.set(GOODBYE_MS);
    if (state === 'serving') this.#owner.onRetired(this, this.streams.lastId === 0);
    if (state === 'greeting') this.#owner.onFailedToOpen(failureToOpen ?? backendMalformed('It does not speak HTTP/2'));
    return this.streams.open.splice(0);
  }

  #onTimeout(): void {
    if (this.#state === 'serving') this.retire();
    else if (this.#state !== 'greeting') this.#wire.destroy();
    else this.#end(new Failure(causes.connectTimeout, 'The backend did not send its HTTP/2 settings in time'));
  }

  onEnd(): void {
    this.#wire.destroy();
    const { tlsFault } = this.#wire;
    const open = this.#end(tlsFault === undefined ? undefined : backendReset(tlsFault));
    for (const stream of open) stream.cutOff(stream.reused && !this.#toldToGo ? 'stale' : 'sent', undefined);
  }

  onDrain(): void {
    this.sender.flow();
    if (this.#state === 'serving') this.#owner.onRoom();
  }

  /** It settles nothing: the backend may have answered, or sent a GOAWAY, before it closed, and the read will tell. */
  onWriteError(): void {}

  onClose(): void {
    this.onEnd();
    this.#deadline.dispose();
  }
}
