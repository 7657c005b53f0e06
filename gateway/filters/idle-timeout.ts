import { type BodyStream, isStream } from '../engine/body.ts';
import { causes, Failure, localReply } from '../engine/failure.ts';
import type { Filter } from '../engine/filter.ts';
import { mapAnswer } from '../engine/response.ts';
import { MAX_TIMER_MS } from './timeout.ts';

const SILENT = 'The backend was silent for too long';

/** Calls `onRead` as each read of `source` begins, and `onChunk` as it ends. */
function watched(
  source: BodyStream,
  onRead: () => void,
  onChunk: () => void,
  asError: (error: unknown) => unknown,
): BodyStream {
  return {
    length: source.length,
    get trailers() {
      return source.trailers;
    },
    // It takes no borrower: a borrowed read delivers many chunks, and the timer must restart at each.
    async read() {
      onRead();
      try {
        return await source.read();
      } catch (error) {
        throw asError(error);
      } finally {
        onChunk();
      }
    },
    cancel: () => source.cancel(),
  };
}

/**
 * The built-in filter `idle-timeout`: it bounds each wait for the backend, and not the whole exchange. Time in which
 * the gateway waits for the client does not count. A WebSocket is bounded only until it opens.
 */
export function idleTimeout(milliseconds: number): Filter {
  const delay = Math.min(milliseconds, MAX_TIMER_MS);
  return (request, next) => {
    const signal = request.signal.child();
    request.signal = signal;
    let expired = false;
    /** The timer counts only while we wait for the backend's head or next chunk, and not for the client's upload. */
    let owes = true;
    let uploading = false;
    const timer = setTimeout(() => {
      if (!owes || uploading) return;
      expired = true;
      signal.cancel();
    }, delay);
    signal.on(() => clearTimeout(timer));
    const restart = (): void => void (signal.cancelled || timer.refresh());
    const setUploading = (state: boolean) => (): void => {
      uploading = state;
      restart();
    };
    const setOwes = (state: boolean) => (): void => {
      owes = state;
      restart();
    };
    if (isStream(request.body))
      request.body = watched(request.body, setUploading(true), setUploading(false), (error) => error);
    return mapAnswer(next(request), (response) => {
      if (expired) return localReply(causes.upstreamTimeout, SILENT);
      owes = false;
      if (!isStream(response.body) || response.status === 101) return response;
      const asError = (error: unknown): unknown => (expired ? new Failure(causes.upstreamTimeout, SILENT) : error);
      response.body = watched(response.body, setOwes(true), setOwes(false), asError);
      return response;
    });
  };
}
