// Bedrock's streams: binary frames that begin with their length, each with one JSON document.
import type { EventStreamCodec } from '@smithy/core/event-streams';

const LENGTH_BYTES = 4;
const MAX_FRAME_BYTES = 1024 * 1024;

export const AWS_EVENT_STREAM = /^\s*application\/vnd\.amazon\.eventstream/i;

export interface FrameSink {
  message(json: Buffer): void;
  /** The backend has reported an error. */
  exception(): void;
  /** Nothing more can be read. */
  garbled(): void;
}

let codec: Promise<EventStreamCodec> | undefined;

export class AwsEventStream {
  readonly #codec: EventStreamCodec;
  readonly #sink: FrameSink;
  /** The start of the next frame. Undefined once the stream is garbled. */
  #pending: Buffer | undefined = Buffer.alloc(0);

  constructor(loaded: EventStreamCodec, sink: FrameSink) {
    this.#codec = loaded;
    this.#sink = sink;
  }

  static async open(sink: FrameSink): Promise<AwsEventStream> {
    codec ??= import('@smithy/core/event-streams').then(
      (loaded) =>
        new loaded.EventStreamCodec(
          (bytes) => Buffer.from(bytes).toString(),
          (text) => Buffer.from(text),
        ),
    );
    return new AwsEventStream(await codec, sink);
  }

  get pendingBytes(): number {
    return this.#pending?.length ?? 0;
  }

  write(chunk: Buffer): void {
    if (this.#pending === undefined) return;
    let rest = Buffer.concat([this.#pending, chunk]);
    try {
      while (rest.length >= LENGTH_BYTES) {
        const length = rest.readUInt32BE(0);
        if (length > MAX_FRAME_BYTES) throw new RangeError('The frame is too long');
        if (length > rest.length) break;
        this.#frame(rest.subarray(0, length));
        rest = rest.subarray(length);
      }
      this.#pending = rest;
    } catch {
      this.#pending = undefined;
      this.#sink.garbled();
    }
  }

  #frame(frame: Buffer): void {
    const { headers, body } = this.#codec.decode(frame);
    const json = Buffer.from(body);
    if (headers[':message-type']?.value !== 'event') this.#sink.exception();
    // `invoke` wraps each of the model's own events.
    else if (headers[':event-type']?.value !== 'chunk') this.#sink.message(json);
    else this.#sink.message(Buffer.from(JSON.parse(json.toString()).bytes, 'base64'));
  }
}
