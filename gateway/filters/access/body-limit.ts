import type { BodyStream } from '../../engine/body.ts';
import { causes, Failure } from '../../engine/failure.ts';
import { messageOf } from './refusals.ts';

/** A body of unknown length that fails in the place of the chunk which takes it past `limit`. */
export function limitedBody(source: BodyStream, limit: number): BodyStream {
  let size = 0;
  return {
    length: undefined,
    get trailers() {
      return source.trailers;
    },
    async read() {
      const chunk = size > limit ? null : await source.read();
      size += chunk?.length ?? 0;
      if (size > limit) throw new Failure(causes.requestTooLarge, messageOf('request_too_large'));
      return chunk;
    },
    cancel: () => source.cancel(),
  };
}
