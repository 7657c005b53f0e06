/**
 * Short messages are put together here, and leave together at the end of the event loop's turn. Each write runs much of
 * the kernel's TCP stack, and evicts our code from the processor's caches; between them, requests ran cold.
 */
export const OUTBOX: Buffer = Buffer.allocUnsafeSlow(256 * 1024);
export const MAX_MESSAGE_BYTES = 32 * 1024;
/** Bounds how long the first message waits. */
const MAX_MESSAGES = 64;

export interface Destination {
  /** The bytes last only for the call, in which nothing may be posted. */
  transmit(buffer: Buffer, start: number, end: number, borrowed: true): void;
}

const destinations: (Destination | undefined)[] = new Array(MAX_MESSAGES).fill(undefined);
const ends = new Int32Array(MAX_MESSAGES);
let count = 0;
let next = 0;
let used = 0;
let scheduled = false;

/** Where in `OUTBOX` a message of up to `size` bytes may be written, before `post`. */
export function reserve(size: number): number {
  if (count === MAX_MESSAGES || used + size > OUTBOX.length) flush();
  return used;
}

/** Messages in a row to one destination become one write. */
export function post(destination: Destination, end: number): void {
  if (count === 0 || destinations[count - 1] !== destination) destinations[count++] = destination;
  ends[count - 1] = end;
  used = end;
  if (!scheduled) setImmediate(flushAtEndOfTurn);
  scheduled = true;
}

function flushAtEndOfTurn(): void {
  scheduled = false;
  flush();
}

/** A destination whose write fails may call this again, and the inner call then finishes the work. */
export function flush(): void {
  while (next < count) {
    const at = next++;
    const destination = destinations[at] as Destination;
    destinations[at] = undefined;
    destination.transmit(OUTBOX, at === 0 ? 0 : (ends[at - 1] as number), ends[at] as number, true);
  }
  count = next = used = 0;
}
