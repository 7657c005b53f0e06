import { type Body, chunksOf, isStream, streamFrom } from '../../../engine/body.ts';
import type { ByteRange } from '../rules/range.ts';

/** That range of a body that is not stored. With a finite `end`, it fails where the body ends too soon. */
export function cut(body: Body, { start, end }: ByteRange): Body {
  if (!isStream(body)) return body?.subarray(start, end);
  if (start === 0 && end === (body.length ?? Number.POSITIVE_INFINITY)) return body;
  const length = Number.isFinite(end) ? end - start : undefined;
  async function* chunks(): AsyncGenerator<Buffer> {
    let position = 0;
    for await (const chunk of chunksOf(body)) {
      const part = chunk.subarray(Math.max(0, start - position), end - position);
      position += chunk.length;
      if (part.length > 0) yield part;
      if (position >= end) return;
    }
    if (length !== undefined) throw new RangeError('The body is shorter than announced');
  }
  return streamFrom(chunks(), { length, trailers: () => body.trailers, onCancel: () => body.cancel() });
}
