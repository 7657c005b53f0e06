const VARINT = 0;
const FIXED_64 = 1;
const LENGTH_DELIMITED = 2;
const FIXED_32 = 5;

/** Past this length, Node's encoder is faster than a loop, for all that it costs to call. */
const SHORT_TEXT = 40;
/** Room for a tag and any number, or for a tag and a length. */
const FIELD_ROOM = 16;

/** The Protocol Buffers wire format, in one pass over a buffer that grows. */
export class ProtobufWriter {
  #buffer: Buffer;
  #size = 0;

  constructor(expectedSize: number) {
    this.#buffer = Buffer.allocUnsafe(expectedSize);
  }

  finish(): Buffer {
    return this.#buffer.subarray(0, this.#size);
  }

  /** Opens a nested message, for `close`. One byte is kept for its length, which is enough for most. */
  open(field: number): number {
    this.#tag(field, LENGTH_DELIMITED);
    return ++this.#size;
  }

  close(start: number): void {
    const length = this.#size - start;
    if (length < 0x80) {
      this.#buffer[start - 1] = length;
      return;
    }
    const moreBytes = Math.floor((31 - Math.clz32(length)) / 7);
    this.#reserve(moreBytes);
    this.#buffer.copyWithin(start + moreBytes, start, this.#size);
    this.#size = start - 1;
    this.#varint(length);
    this.#size += length;
  }

  /** A safe integer, not below zero. */
  unsigned(field: number, value: number): void {
    this.#tag(field, VARINT);
    this.#varint(value);
  }

  /** A safe integer, as an `int64`. */
  signed(field: number, value: number): void {
    this.#tag(field, VARINT);
    if (value >= 0) {
      this.#varint(value);
      return;
    }
    let rest = BigInt.asUintN(64, BigInt(value));
    for (; rest > 0x7fn; rest >>= 7n) this.#buffer[this.#size++] = Number(rest & 0x7fn) | 0x80;
    this.#buffer[this.#size++] = Number(rest);
  }

  double(field: number, value: number): void {
    this.#tag(field, FIXED_64);
    this.#size = this.#buffer.writeDoubleLE(value, this.#size);
  }

  fixed32(field: number, value: number): void {
    this.#tag(field, FIXED_32);
    this.#size = this.#buffer.writeUInt32LE(value, this.#size);
  }

  /** Epoch nanoseconds as a `fixed64`. Its low half is exact in 32-bit arithmetic, which spares a BigInt. */
  time(field: number, seconds: number, nanoseconds: number): void {
    const low = (Math.imul(seconds, 1e9) + nanoseconds) >>> 0;
    const high = Math.round((seconds * 1e9 + nanoseconds - low) / 2 ** 32) >>> 0;
    this.#tag(field, FIXED_64);
    this.#size = this.#buffer.writeUInt32LE(low, this.#size);
    this.#size = this.#buffer.writeUInt32LE(high, this.#size);
  }

  /** Fields that were encoded earlier. */
  raw(bytes: Uint8Array): void {
    this.#reserve(bytes.length);
    this.#buffer.set(bytes, this.#size);
    this.#size += bytes.length;
  }

  /** The bytes that lower-case hexadecimal digits stand for. */
  hex(field: number, digits: string): void {
    const start = this.open(field);
    this.#reserve(digits.length);
    const buffer = this.#buffer;
    let size = start;
    for (let i = 0; i < digits.length; i += 2) {
      buffer[size++] = (nibble(digits.charCodeAt(i)) << 4) | nibble(digits.charCodeAt(i + 1));
    }
    this.#size = size;
    this.close(start);
  }

  string(field: number, text: string): void {
    const start = this.open(field);
    this.#reserve(text.length * 3);
    const isCopied = text.length <= SHORT_TEXT && this.#copyIfAscii(text);
    this.#size += isCopied ? text.length : this.#buffer.write(text, start);
    this.close(start);
  }

  #copyIfAscii(text: string): boolean {
    const buffer = this.#buffer;
    const start = this.#size;
    let allBits = 0;
    for (let i = 0; i < text.length; i++) {
      const code = text.charCodeAt(i);
      buffer[start + i] = code;
      allBits |= code;
    }
    return allBits < 0x80;
  }

  #tag(field: number, wireType: number): void {
    this.#reserve(FIELD_ROOM);
    this.#varint((field << 3) | wireType);
  }

  #varint(value: number): void {
    let rest = value;
    for (; rest > 0x7f; rest = Math.floor(rest / 0x80)) this.#buffer[this.#size++] = (rest & 0x7f) | 0x80;
    this.#buffer[this.#size++] = rest;
  }

  #reserve(bytes: number): void {
    if (this.#size + bytes <= this.#buffer.length) return;
    this.#buffer = Buffer.concat([this.finish()], (this.#size + bytes) * 2);
  }
}

/** Without a branch, which random digits would make the processor guess wrong half of the time. */
function nibble(code: number): number {
  return (code & 0x0f) + 9 * (code >> 6);
}
