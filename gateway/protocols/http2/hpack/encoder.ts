import { type HeaderList, withoutOuterSpace } from '../../../engine/headers.ts';
import { readLatin1, writeLatin1 } from '../../wire/internals.ts';
import { NOT_SENT } from '../not-sent.ts';
import { DynamicTable, STATIC_ENTRIES, sizeOf, type TableEntry } from './table.ts';

// The first bits of each form of field (RFC 7541 section 6).
const INDEXED = 0x80;
const REMEMBERED = 0x40;
const SIZE_UPDATE = 0x20;
const SECRET = 0x10;
const PASSING = 0x00;

/** Few messages repeat these, so they would only push others out of the table. */
const PASSING_NAMES = `age content-length content-range etag last-modified location ratelimit retry-after
  x-ratelimit-remaining x-ratelimit-reset x-request-id
  :path grpc-timeout if-modified-since if-none-match range traceparent`.split(/\s+/);
/** Nobody may compress these, or a message's size could confirm a guess at them (RFC 7541 section 7.1.3). */
const SECRET_NAMES = ['set-cookie', 'cookie', 'authorization', 'authentication-info'];
const MAX_REMEMBERED_BYTES = 1024;
/** The most that a field takes beside its name and value: its first byte and two lengths. */
const FIELD_OVERHEAD = 16;

interface Treatment {
  /** Of the name in the static table, or 0. */
  index: number;
  /** Undefined: it is not sent. */
  form: number | undefined;
}

function treatmentOf(name: string): Treatment {
  const index = STATIC_ENTRIES.findIndex((entry) => entry.name === name) + 1;
  if (NOT_SENT.has(name) && name !== 'content-length') return { index, form: undefined };
  if (SECRET_NAMES.includes(name)) return { index, form: SECRET };
  return { index, form: PASSING_NAMES.includes(name) ? PASSING : REMEMBERED };
}

const NAMES = [...STATIC_ENTRIES.map(({ name }) => name), ...NOT_SENT, ...PASSING_NAMES, ...SECRET_NAMES];
const TREATMENTS = new Map(NAMES.map((name) => [name, treatmentOf(name)]));
const ORDINARY: Treatment = { index: 0, form: REMEMBERED };
const STATUS_INDEXES = new Map(
  STATIC_ENTRIES.flatMap(({ name, value }, at) => (name === ':status' ? [[Number(value), at + 1] as const] : [])),
);
const STATIC_INDEXES = { GET: 2, POST: 3, http: 6, https: 7 } as const;
const SCRATCH = Buffer.allocUnsafeSlow(16 * 1024);

/** What a request's head says before its own fields. */
export interface PseudoHeaders {
  readonly method: string;
  readonly scheme: 'http' | 'https';
  readonly authority: string;
  readonly target: string;
  readonly acceptsTrailers: boolean;
}

/** `more` is the length of the pseudo-headers' values. The fields that the encoder adds fit in the allowance. */
function roomFor(fields: readonly string[], more: number): Buffer {
  let most = 8 * FIELD_OVERHEAD + more;
  for (let i = 0; i < fields.length; i += 3)
    most += (fields[i] as string).length + (fields[i + 2] as string).length + FIELD_OVERHEAD;
  return most <= SCRATCH.length ? SCRATCH : Buffer.allocUnsafe(most);
}

function writeInteger(output: Buffer, start: number, first: number, mask: number, value: number): number {
  let at = start;
  output[at++] = first | Math.min(value, mask);
  if (value < mask) return at;
  let rest = value - mask;
  for (; rest >= 0x80; rest >>= 7) output[at++] = 0x80 | rest;
  output[at++] = rest;
  return at;
}

function writeString(output: Buffer, start: number, text: string): number {
  const at = writeInteger(output, start, 0, 0x7f, text.length);
  return at + writeLatin1(output, text, at);
}

/** One connection's header blocks, which must be sent in the order made. It uses no Huffman code. */
export class Encoder {
  readonly #table = new DynamicTable<TableEntry>();
  #resized = false;

  /** The table never grows again, so one size update tells the peer all. */
  limit(capacity: number): void {
    if (capacity >= this.#table.capacity) return;
    this.#table.resize(capacity);
    this.#resized = true;
  }

  /** With no `status`, they are trailers. The bytes last until the next call on any encoder. */
  encode(status: number | undefined, { fields }: HeaderList, length: number | undefined): Buffer {
    const output = roomFor(fields, 0);
    let at = this.#begin(output);
    if (status !== undefined) {
      const index = STATUS_INDEXES.get(status);
      if (index === undefined) at = this.#field(output, at, ':status', String(status));
      else output[at++] = INDEXED | index;
    }
    return this.#finish(output, at, fields, length);
  }

  encodeRequest(line: PseudoHeaders, { fields }: HeaderList, length: number | undefined): Buffer {
    const { method, authority, target } = line;
    const output = roomFor(fields, method.length + authority.length + target.length);
    let at = this.#begin(output);
    if (method === 'GET' || method === 'POST') output[at++] = INDEXED | STATIC_INDEXES[method];
    else at = this.#field(output, at, ':method', method);
    output[at++] = INDEXED | STATIC_INDEXES[line.scheme];
    at = this.#field(output, at, ':authority', authority);
    at = this.#field(output, at, ':path', target);
    if (line.acceptsTrailers) at = this.#field(output, at, 'te', 'trailers', ORDINARY);
    return this.#finish(output, at, fields, length);
  }

  #begin(output: Buffer): number {
    const at = this.#resized ? writeInteger(output, 0, SIZE_UPDATE, 0x1f, this.#table.capacity) : 0;
    this.#resized = false;
    return at;
  }

  #finish(output: Buffer, start: number, fields: readonly string[], length: number | undefined): Buffer {
    let at = start;
    for (let i = 0; i < fields.length; i += 3) {
      const name = fields[i] as string;
      if (name !== 'content-length') at = this.#field(output, at, name, withoutOuterSpace(fields[i + 2] as string));
    }
    if (length !== undefined) at = this.#field(output, at, 'content-length', String(length));
    return output.subarray(0, at);
  }

  #field(output: Buffer, start: number, name: string, value: string, treatment?: Treatment): number {
    const { index, form } = treatment ?? TREATMENTS.get(name) ?? ORDINARY;
    if (form === undefined) return start;
    const table = this.#table;
    const remembers = form === REMEMBERED && sizeOf(name, value) <= MAX_REMEMBERED_BYTES;
    const known = remembers ? table.indexOf(name, value) : 0;
    if (known > 0) return writeInteger(output, start, INDEXED, 0x7f, known);
    let at = remembers
      ? writeInteger(output, start, REMEMBERED, 0x3f, index)
      : writeInteger(output, start, form === SECRET ? SECRET : PASSING, 0x0f, index);
    if (index === 0) at = writeString(output, at, name);
    at = writeString(output, at, value);
    // A copy, as the value may be cut from a whole head, which it would keep alive.
    if (remembers) table.add({ name, value: readLatin1(output, at - value.length, at) });
    return at;
  }
}
