import { randomBytes } from 'node:crypto';
import { type Body, type BodyStream, chunksOf, discard, streamFrom } from '../../engine/body.ts';
import type { HeaderList } from '../../engine/headers.ts';
import type { StoredBody } from './entry.ts';
import type { Origin } from './origin.ts';
import { type ByteRange, contentRange } from './rules/range.ts';

/**
 * Several ranges as multipart/byteranges (RFC 9110 section 14.6), to which it changes `headers`. The first part is open
 * already, and each of the others is opened when its turn comes.
 */
export function multipart(headers: HeaderList, ranges: ByteRange[], first: Body, origin: Origin): BodyStream {
  const body: StoredBody = origin.entry.body;
  const boundary = randomBytes(16).toString('hex');
  const type = headers.get('content-type');
  headers.delete('content-length').set('Content-Type', `multipart/byteranges; boundary=${boundary}`);
  const heads = ranges.map((range) => {
    const typeLine = type === undefined ? '' : `Content-Type: ${type}\r\n`;
    const rangeLine = `Content-Range: ${contentRange(range, body.length as number)}\r\n`;
    return `\r\n--${boundary}\r\n${typeLine}${rangeLine}\r\n`;
  });
  const tail = `\r\n--${boundary}--\r\n`;
  const framing = heads.reduce((sum, head) => sum + head.length, tail.length);

  let part = first;
  let held = true;
  body.retain();
  const letGo = (): void => {
    discard(part);
    if (held) body.release();
    held = false;
  };
  async function* chunks(): AsyncGenerator<Buffer | string> {
    for (const [index, { start, end }] of ranges.entries()) {
      if (index > 0) part = body.open(start, end, origin);
      yield Buffer.from(heads[index] as string, 'latin1');
      yield* chunksOf(part);
    }
    letGo();
    yield tail;
  }
  const length = ranges.reduce((sum, { start, end }) => sum + end - start, framing);
  return streamFrom(chunks(), { length, onCancel: letGo });
}
