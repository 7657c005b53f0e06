import { type Body, chunksOf, isStream, streamFrom } from '../../engine/body.ts';
import type { ByteRange } from './rules/range.ts';

/** That range of a body that is not stored. It fails where the body ends too soon. */
export function cut(body: Body, { start, end }: ByteRange): Body {
  if (!isStream(body)) return body?.subarray(start, end);
  if (start === 0 && end === body.length) return body;
  async function* chunks(): AsyncGenerator<Buffer> {
    let position = 0;
    for await (const chunk of chunksOf(body)) {
      const part = chunk.subarray(Math.max(0, start - position), end - position);
      position += chunk.length;
      if (part.length > 0) yield part;
      if (position >= end) return;
    }
    throw new RangeError('The body is shorter than announced');
  }
  return streamFrom(chunks(), { length: end - start, onCancel: () => body.cancel() });
}
