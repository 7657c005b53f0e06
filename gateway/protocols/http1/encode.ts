import type { BodyStream } from '../../engine/body.ts';
import { type HeaderList, intern } from '../../engine/headers.ts';
import type { Request } from '../../engine/request.ts';
import { STATUS_CODES } from '../../services/node-http.ts';
import { type BodySink, pump } from '../pump.ts';
import type { Wire } from '../wire/wire.ts';
import type { Framing } from './start-line.ts';

const statusLines: (string | undefined)[] = new Array(1000).fill(undefined);

/** Without its end. */
export function statusLine(status: number): string {
  statusLines[status] ??= intern(`HTTP/1.1 ${status} ${STATUS_CODES[status] ?? 'Unknown'}`);
  return statusLines[status];
}

const MAX_REMEMBERED_NAMES = 1024;
const MAX_REMEMBERED_LENGTH = 64;
/** By name as written: the end of the line before, the name and its colon, or nothing where it is not to be sent. */
const openings = new Map<string, string>();
/** These could frame or redirect the message, and are always written afresh. */
const NOT_SENT = new Set(['content-length', 'transfer-encoding', 'connection', 'host']);

function openingOf(name: string, key: string): string {
  const opening = NOT_SENT.has(key) ? '' : `\r\n${name}: `;
  if (name.length > MAX_REMEMBERED_LENGTH) return opening;
  if (openings.size === MAX_REMEMBERED_NAMES) openings.clear();
  openings.set(intern(name), intern(opening));
  return opening;
}

/** A line without its end, followed by the fields, and the last line's end. Each join costs, so a field takes only two. */
export function withFields(line: string, { fields }: HeaderList): string {
  let text = line;
  for (let i = 0; i < fields.length; i += 3) {
    const name = fields[i + 1] as string;
    const opening = openings.get(name) ?? openingOf(name, fields[i] as string);
    if (opening !== '') text = text + opening + fields[i + 2];
  }
  return `${text}\r\n`;
}

export function framingLine(framing: Framing | undefined): string {
  if (typeof framing === 'number') return `Content-Length: ${framing}\r\n`;
  return framing === 'chunked' ? 'Transfer-Encoding: chunked\r\n' : '';
}

export function requestHead(request: Request, framing: Framing | undefined): string {
  const { method } = request;
  // RFC 9110 section 8.6: these say their length even when it is nothing.
  const length = framing ?? (method === 'POST' || method === 'PUT' || method === 'PATCH' ? 0 : undefined);
  let head = withFields(`${method} ${request.target} HTTP/1.1\r\nHost: ${request.authority}`, request.headers);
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
    if (this.#chunked)
      this.#wire.write(body.trailers === undefined ? '0\r\n\r\n' : `${withFields('0', body.trailers)}\r\n`);
    return true;
  }
}
