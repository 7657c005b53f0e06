import type { Allowance } from './allowance.ts';
import type { FrameHandler, PeerSettings } from './frame-reader.ts';
import { Code, DEFAULT_WINDOW, Flag, FrameType, MAX_31_BITS, protocolError, Setting } from './frames.ts';
import { HpackDecoder } from './hpack/decoder.ts';
import { RequestHead } from './request-head.ts';
import type { ServerStreamOwner } from './server-stream.ts';
import { ServerStream } from './server-stream.ts';
import type { StreamList } from './stream-list.ts';

/** What may be under way on a connection. It opens again as bytes arrive, so that one slow reader holds up no other. */
const CONNECTION_WINDOW = 1024 * 1024;

const UNREAD = { take(): void {} };

/** What the dispatcher needs of its connection. */
interface DispatcherOwner extends ServerStreamOwner {
  readonly streams: StreamList<ServerStream>;
  readonly idleFrames: Allowance;
  readonly address: string;
  readonly takesStreams: boolean;
  onGreeted(): void;
  awaitRestOfHead(): void;
  onHeadComplete(bytes: number): void;
  onStreamOpened(stream: ServerStream): void;
  onPingAnswered(payload: string): void;
  refuse(id: number, isWhole: boolean): void;
}

/** What each of a client's frames does to its connection and streams (RFC 9113 section 5). */
export class Dispatcher implements FrameHandler {
  readonly #server: DispatcherOwner;
  readonly #decoder = new HpackDecoder();
  /** What the client has used of the connection's window. */
  #used = 0;
  /** Those that the read in hand has opened. */
  #unstarted: ServerStream[] | undefined;

  constructor(server: DispatcherOwner) {
    this.#server = server;
  }

  greet(): void {
    const { sender, callbacks } = this.#server;
    sender.settings([
      [Setting.maxConcurrentStreams, Math.min(callbacks.limits.streams, MAX_31_BITS)],
      [Setting.initialWindowSize, this.#server.streamWindow],
      [Setting.maxHeaderListSize, Math.min(callbacks.limits.headerBytes, MAX_31_BITS)],
    ]);
    sender.windowUpdate(0, CONNECTION_WINDOW - DEFAULT_WINDOW);
  }

  /** At the end of a read, so that a short body is whole by then, and a request that was reset at once costs nothing. */
  startNewStreams(): void {
    const streams = this.#unstarted;
    this.#unstarted = undefined;
    if (streams !== undefined) for (const stream of streams) stream.start();
  }

  onPartialHeaders(): void {
    this.#server.awaitRestOfHead();
  }

  onHeaders(id: number, block: Buffer, start: number, end: number, endsStream: boolean): void {
    const server = this.#server;
    const { streams, callbacks } = server;
    const opens = id > streams.lastId;
    // A connection's only request waits its turn instead, as one does over HTTP/1.1.
    if (
      opens &&
      streams.open.length > 0 &&
      server.takesStreams &&
      !server.overloaded &&
      callbacks.shedsLoad(server.address)
    ) {
      this.#decoder.decode(block, start, end, UNREAD);
      server.onHeadComplete(end - start);
      streams.lastId = id;
      server.refuse(id, endsStream);
      return;
    }
    const head = new RequestHead(callbacks.limits, !opens);
    // Whatever becomes of the stream, as every block may change the table.
    this.#decoder.decode(block, start, end, head);
    server.onHeadComplete(end - start);
    if (!opens) {
      const stream = streams.get(id);
      if (stream !== undefined) this.#resetWith(stream.receiveTrailers(head, endsStream), stream);
      else if (streams.wasReset(id)) server.idleFrames.spend();
      else throw protocolError('A HEADERS frame is on a stream that is closed');
      return;
    }
    streams.lastId = id;
    if (!server.takesStreams || streams.open.length >= callbacks.limits.streams || server.overloaded) {
      // Not as a reset: it has cost nothing, and a proxy may open thousands before it has read our limit.
      server.idleFrames.spend();
      server.sendReset(id, Code.refusedStream);
      return;
    }
    const stream = new ServerStream(server, id, head, endsStream);
    server.onStreamOpened(stream);
    server.noteProgress(0, true);
    if (this.#unstarted === undefined) this.#unstarted = [stream];
    else this.#unstarted.push(stream);
  }

  onData(id: number, chunk: Buffer, counted: number, endsStream: boolean): void {
    const server = this.#server;
    const stream = this.#streamFor(id, 'DATA');
    if (chunk.length === 0) server.idleFrames.spend();
    else if (stream !== undefined) server.noteProgress(chunk.length, false);
    this.#used += counted;
    if (this.#used >= CONNECTION_WINDOW / 4) {
      server.sender.windowUpdate(0, this.#used);
      this.#used = 0;
    }
    if (stream !== undefined) this.#resetWith(stream.receiveData(chunk, counted, endsStream), stream);
    else if (!server.streams.wasReset(id)) {
      server.resets.spend();
      server.sendReset(id, Code.streamClosed);
    }
  }

  onReset(id: number): void {
    const stream = this.#streamFor(id, 'RST_STREAM');
    const waste = stream?.wasteIfReset ?? 0;
    if (waste > 0) this.#server.resets.spend(waste);
    else this.#server.idleFrames.spend();
    stream?.close('client_aborted');
  }

  onWindowUpdate(id: number, increment: number): void {
    const { sender, idleFrames } = this.#server;
    idleFrames.spend();
    if (id === 0) {
      sender.widen(increment);
      return;
    }
    const stream = this.#streamFor(id, 'WINDOW_UPDATE');
    if (stream === undefined) return;
    if (increment === 0) this.#resetWith(Code.protocolError, stream);
    else if (stream.outflow.widen(increment)) stream.outflow.getInLine();
    else this.#resetWith(Code.flowControlError, stream);
  }

  onSettings(settings: PeerSettings): void {
    const { sender, streams, idleFrames } = this.#server;
    this.#server.onGreeted();
    idleFrames.spend();
    sender.takeSettings(settings, streams.open);
  }

  onPing(payload: string, isAck: boolean): void {
    this.#server.idleFrames.spend();
    if (isAck) this.#server.onPingAnswered(payload);
    else this.#server.sender.frame(FrameType.ping, Flag.ack, 0, payload);
  }

  onIgnored(): void {
    this.#server.idleFrames.spend();
  }

  /** Undefined for one that has closed. */
  #streamFor(id: number, frame: string): ServerStream | undefined {
    const { streams } = this.#server;
    if (streams.isIdle(id)) throw protocolError(`A ${frame} frame is on a stream that was never opened`);
    return streams.get(id);
  }

  #resetWith(code: number | undefined, stream: ServerStream): void {
    if (code === undefined) return;
    this.#server.resets.spend();
    stream.reset(code, 'client_aborted');
  }
}
