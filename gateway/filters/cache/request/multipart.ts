import { randomBytes } from 'node:crypto';
import { type Body, type BodyStream, chunksOf, discard, streamFrom } from '../../../engine/body.ts';
import type { HeaderList } from '../../../engine/headers.ts';
import { type ByteRange, contentRange, partHeaders } from '../rules/range.ts';

/** Several ranges of a body of that length as multipart/byteranges (RFC 9110 section 14.6), to which it changes `headers`. */
export function multipart(headers: HeaderList, ranges: ByteRange[], whole: number, parts: Body[]): BodyStream {
  const boundary = randomBytes(16).toString('hex');
  const type = headers.get('content-type');
  partHeaders(headers).set('Content-Type', `multipart/byteranges; boundary=${boundary}`);
  const heads = ranges.map((range) => {
    const typeLine = type === undefined ? '' : `Content-Type: ${type}\r\n`;
    const rangeLine = `Content-Range: ${contentRange(range, whole)}\r\n`;
    return `\r\n--${boundary}\r\n${typeLine}${rangeLine}\r\n`;
  });
  const tail = `\r\n--${boundary}--\r\n`;
  const framing = heads.reduce((sum, head) => sum + head.length, tail.length);

  async function* chunks(): AsyncGenerator<Buffer | string> {
    for (const [index, part] of parts.entries()) {
      yield Buffer.from(heads[index] as string, 'latin1');
      yield* chunksOf(part);
    }
    yield tail;
  }
  const length = ranges.reduce((sum, { start, end }) => sum + end - start, framing);
  return streamFrom(chunks(), { length, onCancel: () => parts.forEach(discard) });
}
