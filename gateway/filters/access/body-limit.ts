import type { BodyStream } from '../../engine/body.ts';
import { causes, Failure } from '../../engine/failure.ts';
import { messageOf } from './refusals.ts';

/** Wraps a body of unknown length, so that the read which would exceed `limit` fails with 413. */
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
