import { readLatin1 } from '../../wire/internals.ts';
import { Code, ConnectionError } from '../frames.ts';
import { fieldOf, type HeaderField, withValue } from './field.ts';
import { decodeHuffman } from './huffman.ts';
import { DEFAULT_TABLE_BYTES, DynamicTable, STATIC_ENTRIES } from './table.ts';

const STATIC_FIELDS = STATIC_ENTRIES.map(({ name, value }) => fieldOf(name, value));
/** Four bytes after the prefix. No length or index that could be valid needs more. */
const MAX_SHIFT = 21;
const MAX_SIZE_UPDATES = 2;

export interface FieldTaker {
  take(field: HeaderField): void;
}

function broken(message: string): ConnectionError {
  return new ConnectionError(Code.compressionError, message);
}

/** A position in a header block (RFC 7541 section 5). */
class Cursor {
  readonly buffer: Buffer;
  readonly end: number;
  at: number;

  constructor(buffer: Buffer, start: number, end: number) {
    this.buffer = buffer;
    this.at = start;
    this.end = end;
  }

  /** `mask` covers the bits of the first byte that belong to it. */
  integer(mask: number): number {
    let value = this.#byte() & mask;
    if (value < mask) return value;
    for (let shift = 0; shift <= MAX_SHIFT; shift += 7) {
      const byte = this.#byte();
      value += (byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
    throw broken('A number in a header block is too long');
  }

  string(): string {
    const { buffer, at: first } = this;
    const length = this.integer(0x7f);
    const start = this.at;
    if (length > this.end - start) throw broken('A header block ends inside a string');
    this.at += length;
    if ((buffer[first] as number) < 0x80) return readLatin1(buffer, start, this.at);
    const text = decodeHuffman(buffer, start, this.at);
    if (text === undefined) throw broken('A string in a header block is not valid Huffman code');
    return text;
  }

  #byte(): number {
    if (this.at === this.end) throw broken('A header block ends inside a field');
    return this.buffer[this.at++] as number;
  }
}

/** One connection's header blocks, in order. A reference copies nothing, so the work is linear in the bytes sent. */
export class HpackDecoder {
  readonly #table = new DynamicTable<HeaderField>();

  /** Throws a ConnectionError. */
  decode(buffer: Buffer, start: number, end: number, taker: FieldTaker): void {
    const cursor = new Cursor(buffer, start, end);
    for (let i = 0; i < MAX_SIZE_UPDATES && cursor.at < end && (buffer[cursor.at] as number) >> 5 === 1; i++) {
      const capacity = cursor.integer(0x1f);
      if (capacity > DEFAULT_TABLE_BYTES) throw broken(`The header table may have ${DEFAULT_TABLE_BYTES} bytes`);
      this.#table.resize(capacity);
    }
    while (cursor.at < end) taker.take(this.#field(cursor));
  }

  /** RFC 7541 section 6. */
  #field(cursor: Cursor): HeaderField {
    const first = cursor.buffer[cursor.at] as number;
    if (first >= 0x80) return this.#at(cursor.integer(0x7f));
    if (first >> 5 === 1) throw broken("The header table's size may change only at the start of a block");
    const remembered = first >= 0x40;
    const index = cursor.integer(remembered ? 0x3f : 0x0f);
    const field = index === 0 ? fieldOf(cursor.string(), cursor.string()) : withValue(this.#at(index), cursor.string());
    if (remembered) this.#table.add(field);
    return field;
  }

  #at(index: number): HeaderField {
    const field = index > STATIC_FIELDS.length ? this.#table.at(index) : STATIC_FIELDS[index - 1];
    if (field === undefined) throw broken('A header block names an entry that its table does not have');
    return field;
  }
}
