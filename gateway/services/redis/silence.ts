import type { Redis } from 'ioredis';

/** A connection that owes a reply and is silent for this long is dropped and made anew. */
export const SILENCE_MS = 5000;
const LOOK_EVERY_MS = 250;

/** In place of ioredis's `socketTimeout`, whose timer and listener for each command were a tenth of a call's cost. */
export function dropWhenSilent(node: Redis): Redis {
  return node.on('connect', () => {
    const { stream } = node;
    let heard = stream.bytesRead;
    let silence = 0;
    const timer = setInterval(() => {
      if (stream.destroyed) return clearInterval(timer);
      silence = node.commandQueue.length > 0 && stream.bytesRead === heard ? silence + LOOK_EVERY_MS : 0;
      heard = stream.bytesRead;
      if (silence >= SILENCE_MS) stream.destroy(new Error(`no answer in ${SILENCE_MS} ms`));
    }, LOOK_EVERY_MS).unref();
  });
}
