const COLLECT_EVERY_BYTES = 2 << 20;

let pending = 0;
let gc: NodeJS.GCFunction | undefined;

/** Until this is called, the functions here do nothing. */
export function useCollector(collector: NodeJS.GCFunction | undefined): void {
  gc = collector;
}

/**
 * Runs a full garbage collection, and returns false if there is no collector. V8 keeps its empty pages for itself, unless
 * this `shrinks` the heap. That takes up to seven times as long, and drops compiled code.
 */
export function collectAll(shrinks = false): boolean {
  if (shrinks) gc?.({ type: 'major', execution: 'sync', flavor: 'last-resort' });
  else gc?.();
  // Buffers are freed in the background, and the start of any collection waits for that.
  collect();
  return gc !== undefined;
}

function collect(): void {
  pending = 0;
  gc?.({ type: 'minor' });
}

/**
 * Counts bytes that were allocated only to be passed on. They lie outside V8's heap, so a stream that makes little other
 * garbage leaves some 50 MiB of them before V8 looks, and then it runs a full collection. A scavenge takes under a millisecond.
 */
export function spent(bytes: number): void {
  if (pending < COLLECT_EVERY_BYTES && pending + bytes >= COLLECT_EVERY_BYTES) setImmediate(collect);
  pending += bytes;
}

/** Frees the whole memory under a view at once, where V8 would wait for a collection. Node 20 cannot. */
export function freeNow(view: Uint8Array): void {
  (view.buffer as { transfer?(length: 0): void }).transfer?.(0);
}

/** A copy of borrowed bytes, to be passed on. */
export function copyOf(chunk: Buffer): Buffer {
  spent(chunk.length);
  return Buffer.from(chunk);
}
