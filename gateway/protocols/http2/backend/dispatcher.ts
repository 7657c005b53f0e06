import type { Allowance } from '../allowance.ts';
import type { FrameHandler, PeerSettings } from '../frame-reader.ts';
import { Code, DEFAULT_WINDOW, Flag, FrameType, MAX_31_BITS, protocolError, Setting } from '../frames.ts';
import { HpackDecoder } from '../hpack/decoder.ts';
import type { StreamList } from '../stream-list.ts';
import { ResponseHead } from './response-head.ts';
import type { ClientStream, ClientStreamOwner } from './stream.ts';

/** It opens again as bytes arrive, so that one slow reader holds up no other. Streams' own windows bound the memory. */
const CONNECTION_WINDOW = 16 * 1024 * 1024;

/** What the dispatcher needs of its connection. */
interface BackendDispatcherOwner extends ClientStreamOwner {
  readonly streams: StreamList<ClientStream>;
  readonly idleFrames: Allowance;
  onSettings(settings: PeerSettings): void;
  onGoAway(lastId: number): void;
}

/** What each of a backend's frames does to its connection and streams (RFC 9113 section 5). */
export class BackendDispatcher implements FrameHandler {
  readonly #client: BackendDispatcherOwner;
  readonly #decoder = new HpackDecoder();
  /** What the backend has used of the connection's window. */
  #used = 0;
  /** What has come on closed streams since we last reset one. */
  #lateBytes = 0;

  constructor(client: BackendDispatcherOwner) {
    this.#client = client;
  }

  greet(): void {
    const { sender, limits } = this.#client;
    sender.settings([
      [Setting.enablePush, 0],
      [Setting.initialWindowSize, this.#client.streamWindow],
      [Setting.maxHeaderListSize, Math.min(limits.headerBytes, MAX_31_BITS)],
    ]);
    sender.windowUpdate(0, CONNECTION_WINDOW - DEFAULT_WINDOW);
  }

  /** Up to a connection's window of data may be on its way until the reset arrives. */
  onResetSent(): void {
    this.#lateBytes = 0;
  }

  onPartialHeaders(): void {}

  onHeaders(id: number, block: Buffer, start: number, end: number, endsStream: boolean): void {
    const stream = this.#streamFor(id, 'HEADERS');
    const head = new ResponseHead(this.#client.limits);
    // Whatever has become of the stream, as every block may change the table.
    this.#decoder.decode(block, start, end, head);
    if (stream === undefined) this.#client.idleFrames.spend();
    else stream.receiveHeaders(head, endsStream);
  }

  onData(id: number, chunk: Buffer, counted: number, endsStream: boolean): void {
    const client = this.#client;
    const stream = this.#streamFor(id, 'DATA');
    if (stream === undefined) this.#lateBytes += counted;
    if (this.#lateBytes > CONNECTION_WINDOW) throw protocolError('Data keeps coming on streams that are closed');
    if (chunk.length === 0 && (!endsStream || stream === undefined)) client.idleFrames.spend();
    else if (stream !== undefined) client.noteProgress(chunk.length, false);
    this.#used += counted;
    if (this.#used >= CONNECTION_WINDOW / 4) {
      client.sender.windowUpdate(0, this.#used);
      this.#used = 0;
    }
    stream?.receiveData(chunk, counted, endsStream);
  }

  onReset(id: number, code: number): void {
    const stream = this.#streamFor(id, 'RST_STREAM');
    if (stream === undefined) this.#client.idleFrames.spend();
    else stream.receiveReset(code);
  }

  onGoAway(lastId: number): void {
    this.#client.idleFrames.spend();
    this.#client.onGoAway(lastId);
  }

  onWindowUpdate(id: number, increment: number): void {
    const { sender, idleFrames } = this.#client;
    idleFrames.spend();
    if (id === 0) {
      sender.widen(increment);
      return;
    }
    const stream = this.#streamFor(id, 'WINDOW_UPDATE');
    if (stream?.outflow === undefined) return;
    if (increment === 0) stream.refuse('A WINDOW_UPDATE frame adds nothing', Code.protocolError);
    else if (stream.outflow.widen(increment)) stream.outflow.getInLine();
    else stream.refuse('A window is larger than 2^31 - 1', Code.flowControlError);
  }

  onSettings(settings: PeerSettings): void {
    const { sender, streams, idleFrames } = this.#client;
    idleFrames.spend();
    sender.takeSettings(settings, streams.open);
    this.#client.onSettings(settings);
  }

  onPing(payload: string, isAck: boolean): void {
    this.#client.idleFrames.spend();
    if (!isAck) this.#client.sender.frame(FrameType.ping, Flag.ack, 0, payload);
  }

  onIgnored(): void {
    this.#client.idleFrames.spend();
  }

  /** Undefined for one that has closed. */
  #streamFor(id: number, frame: string): ClientStream | undefined {
    const { streams } = this.#client;
    if (streams.isIdle(id)) throw protocolError(`A ${frame} frame is on a stream that was never opened`);
    return streams.get(id);
  }
}
