import { type BodyStream, discard, isStream } from '../engine/body.ts';
import { causes, localReply } from '../engine/failure.ts';
import type { Filter } from '../engine/filter.ts';

/** Node fires a timer with a longer delay immediately. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/**
 * Bounds the rest of the chain until the last byte of its response: 504 if no head has come, or else a body cut short.
 * A WebSocket is bounded only until it opens. There is no filter where the timeout is unset or zero.
 */
export function timeout(milliseconds: number | undefined): Filter | undefined {
  if (!milliseconds) return undefined;
  const delay = Math.min(milliseconds, MAX_TIMER_MS);
  return (request, next) =>
    new Promise((resolve, reject) => {
      const signal = request.signal.child();
      request.signal = signal;
      const answer = next(request);
      let expired = false;
      const timer = setTimeout(() => {
        expired = true;
        resolve(localReply(causes.upstreamTimeout, 'The backend did not answer in time'));
        signal.cancel();
      }, delay);
      const stop = (): void => clearTimeout(timer);
      signal.on(stop);

      Promise.resolve(answer).then(
        (response) => {
          if (expired) discard(response.body);
          else if (isStream(response.body) && response.status !== 101) response.body = untilEnd(response.body, stop);
          else stop();
          resolve(response);
        },
        (error) => {
          stop();
          reject(error);
        },
      );
    });
}

function untilEnd(source: BodyStream, onEnd: () => void): BodyStream {
  return {
    length: source.length,
    get trailers() {
      return source.trailers;
    },
    async read(borrower) {
      const chunk = await source.read(borrower);
      if (chunk === null) onEnd();
      return chunk;
    },
    cancel() {
      onEnd();
      source.cancel();
    },
  };
}
