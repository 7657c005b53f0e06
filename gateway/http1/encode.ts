import type { BodyStream } from '../engine/body.ts';
import type { HeaderList } from '../engine/headers.ts';
import type { Request } from '../engine/message.ts';
import { type BodySink, pump } from '../engine/pump.ts';
import { STATUS_CODES } from '../node-http.ts';
import type { Wire } from '../wire/wire.ts';
import type { Framing } from './start-line.ts';

const statusLines: (string | undefined)[] = new Array(1000).fill(undefined);

export function statusLine(status: number): string {
  statusLines[status] ??= `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? 'Unknown'}\r\n`;
  return statusLines[status];
}

/** The fields as text, less any that could frame or redirect the message: those are always written afresh. */
export function fieldLines({ fields }: HeaderList): string {
  let text = '';
  for (let i = 0; i < fields.length; i += 3) {
    const key = fields[i];
    if (key === 'content-length' || key === 'transfer-encoding' || key === 'connection' || key === 'host') continue;
    text += `${fields[i + 1]}: ${fields[i + 2]}\r\n`;
  }
  return text;
}

export function framingLine(framing: Framing | undefined): string {
  if (typeof framing === 'number') return `Content-Length: ${framing}\r\n`;
  return framing === 'chunked' ? 'Transfer-Encoding: chunked\r\n' : '';
}

export function requestHead(request: Request, framing: Framing | undefined): string {
  const { method } = request;
  // RFC 9110 section 8.6: these say their length even when it is nothing.
  const length = framing ?? (method === 'POST' || method === 'PUT' || method === 'PATCH' ? 0 : undefined);
  let head = `${method} ${request.target} HTTP/1.1\r\nHost: ${request.authority}\r\n${fieldLines(request.headers)}`;
  if (request.tunnel !== undefined) head += 'Connection: Upgrade\r\nUpgrade: websocket\r\n';
  else if (request.acceptsTrailers) head += 'Connection: TE\r\nTE: trailers\r\n';
  return `${head}${framingLine(length)}\r\n`;
}

/** Only chunks can carry trailers, so a message that announces some is chunked even when its length is known. */
export function streamFraming(body: BodyStream, headers: HeaderList): Framing {
  return body.length === undefined || headers.has('trailer') ? 'chunked' : body.length;
}

/** One streamed body on its way out. */
export class BodyEncoder implements BodySink {
  readonly #wire: Wire;
  readonly #chunked: boolean;
  readonly #onBytes: (count: number) => void;
  #stopped = false;

  constructor(wire: Wire, framing: Framing, onBytes: (count: number) => void) {
    this.#wire = wire;
    this.#chunked = framing === 'chunked';
    this.#onBytes = onBytes;
  }

  get congested(): boolean {
    return this.#wire.congested;
  }

  get closed(): boolean {
    return this.#stopped || this.#wire.closed;
  }

  drained(): Promise<void> {
    return this.#wire.drained();
  }

  write(chunk: Buffer, borrowed: boolean): void {
    if (this.#chunked) this.#wire.write(`${chunk.length.toString(16)}\r\n`, chunk, borrowed, '\r\n');
    else this.#wire.write('', chunk, borrowed);
    if (!this.#wire.closed) this.#onBytes(chunk.length);
  }

  /** Nothing more is written, as the connection has moved on. */
  stop(): void {
    this.#stopped = true;
  }

  /** As `pump`. */
  async send(body: BodyStream): Promise<boolean> {
    if (!(await pump(body, this)) || this.closed) return false;
    if (this.#chunked) this.#wire.write(`0\r\n${body.trailers === undefined ? '' : fieldLines(body.trailers)}\r\n`);
    return true;
  }
}
