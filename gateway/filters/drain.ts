import { type Body, type BodyStream, isStream } from '../engine/body.ts';
import type { Cancellation } from '../engine/cancellation.ts';

/** Past either bound, a new connection to the backend is cheaper than the rest of the body. */
export const MAX_DRAIN_BYTES = 64 * 1024;
const MAX_DRAIN_MS = 1000;

/** Reads an unwanted body in the background, so that its connection can be used again, and then ends its hop. */
export function drain(body: Body, hopSignal: Cancellation): void {
  if (!isStream(body)) {
    hopSignal.cancel();
    return;
  }
  const stop = (): void => {
    clearTimeout(deadline);
    body.cancel();
    hopSignal.cancel();
  };
  const deadline = setTimeout(stop, MAX_DRAIN_MS).unref();
  readWithinBound(body).then(stop, stop);
}

async function readWithinBound(body: BodyStream): Promise<void> {
  if ((body.length ?? 0) > MAX_DRAIN_BYTES) return;
  for (let size = 0; size <= MAX_DRAIN_BYTES; ) {
    const chunk = await body.read();
    if (chunk === null) return;
    size += chunk.length;
  }
}
