import { InputError } from './limits.ts';

/**
 * A file's text, with LF line ends and no byte-order marks. Bytes that are no UTF-8 become U+FFFD, which is harmless in
 * a comment and refused in a value.
 */
export function decode(bytes: Buffer): string {
  const text = characters(bytes)
    .replace(/\r+\n?/g, (ends) => (ends.endsWith('\n') ? '\n' : '\n'.repeat(ends.length)))
    // Files joined with `cat` have a byte-order mark at the start of each part.
    .replace(/^\uFEFF+/gm, '');
  if (text.includes('\0')) throw new InputError('is not text in UTF-8 or UTF-16');
  return text;
}

/** Without a mark, UTF-16 shows in the zero byte of its first character (YAML 1.2, section 5.2). */
function characters(bytes: Buffer): string {
  const [first, second] = bytes;
  const littleEndian = (first === 0xff && second === 0xfe) || second === 0;
  const bigEndian = (first === 0xfe && second === 0xff) || first === 0;
  if (!littleEndian && !bigEndian) return bytes.toString('utf8');
  if (bytes.length % 2 !== 0) throw new InputError('ends in the middle of a UTF-16 character');
  return (bigEndian ? Buffer.from(bytes).swap16() : bytes).toString('utf16le');
}

export function checkDecoded(text: string, offset: number): void {
  if (text.includes('\uFFFD')) throw new InputError('has characters in another encoding: save it as UTF-8', offset);
}
