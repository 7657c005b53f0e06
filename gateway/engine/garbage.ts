import { scavenge } from './tuning.ts';

const COLLECT_EVERY_BYTES = 8 << 20;

let pending = 0;

function collect(): void {
  pending = 0;
  scavenge();
}

/**
 * Counts bytes that were allocated only to be passed on. They lie outside V8's heap, so a stream that makes little other
 * garbage leaves some 50 MiB of them before V8 looks. A scavenge takes under a millisecond.
 */
export function spent(bytes: number): void {
  if (pending < COLLECT_EVERY_BYTES && pending + bytes >= COLLECT_EVERY_BYTES) setImmediate(collect);
  pending += bytes;
}

/** A copy of borrowed bytes, to be passed on. */
export function copyOf(chunk: Buffer): Buffer {
  spent(chunk.length);
  return Buffer.from(chunk);
}
