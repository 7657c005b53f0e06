import { createHash } from 'node:crypto';
import { type BodyStream, chunksOf, streamFrom, toStream } from '../../engine/body.ts';
import type { Entry } from './entry.ts';
import { askForWhole } from './rules/validation.ts';
import type { CacheTransaction } from './transaction.ts';

/** Asks the origin again, and goes on from `offset` only if what comes before is, byte for byte, what was sent. */
export function resume({ request, next }: CacheTransaction, entry: Entry, offset: number, digest: Buffer): BodyStream {
  const again = request.clone();
  again.signal = request.signal.child();
  askForWhole(again.headers, undefined);
  let source: BodyStream | undefined;

  async function* rest(): AsyncGenerator<Buffer> {
    const changed = new Error('The response changed while a slow client was reading it');
    // Only a GET may be sent twice.
    if (again.method !== 'GET') throw changed;
    const { status, headers, body } = await next(again);
    source = toStream(body);
    const differs = (name: string) => headers.get(name) !== entry.headers.get(name);
    if (status !== entry.status || ['etag', 'content-encoding'].some(differs)) throw changed;
    const prefix = createHash('sha256');
    let left = offset;
    let verified = false;
    for await (const chunk of chunksOf(source)) {
      const skipped = Math.min(left, chunk.length);
      left -= skipped;
      if (!verified) {
        prefix.update(chunk.subarray(0, skipped));
        if (left > 0) continue;
        verified = prefix.digest().equals(digest);
        if (!verified) throw changed;
      }
      yield chunk.subarray(skipped);
    }
    if (!verified) throw changed;
  }
  return streamFrom(rest(), { trailers: () => source?.trailers, onCancel: () => again.signal.cancel() });
}
