import type { Socket } from 'node:net';
import { throttledWarning } from '../../services/log.ts';

const warn = throttledWarning('A connection was refused');

/** Whether the bytes are, as far as both go, the same as `start`. */
export function startsLike(bytes: Buffer, start: Buffer): boolean {
  const length = Math.min(bytes.length, start.length);
  return bytes.compare(start, 0, length, 0, length) === 0;
}

/**
 * Reads a new connection until `decide` returns a result, and puts back all but the `used` bytes. `decide` bounds what
 * is held by deciding or throwing; a connection on which it throws, or that ends first, is closed.
 */
export function peek<Result extends { used: number }>(
  socket: Socket,
  decide: (bytes: Buffer) => Result | undefined,
  then: (result: Result) => void,
): void {
  let held: Buffer | undefined;
  const close = (): void => void socket.destroy();
  const onData = (chunk: Buffer): void => {
    held = held === undefined ? chunk : Buffer.concat([held, chunk]);
    let result: Result | undefined;
    try {
      result = decide(held);
    } catch (error) {
      warn({ peer: socket.remoteAddress, reason: (error as Error).message });
      close();
    }
    if (result === undefined) return;
    socket.pause().off('data', onData).off('end', close);
    if (result.used < held.length) socket.unshift(held.subarray(result.used));
    then(result);
  };
  socket.on('data', onData).on('end', close).resume();
}
