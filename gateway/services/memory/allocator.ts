import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { log } from '../log.ts';

let trim: ((keep: number) => unknown) | undefined;

function loadTrim(): (keep: number) => unknown {
  if (process.platform !== 'linux') return () => {};
  try {
    // Other C libraries have no such call, and are spared the native module.
    if (!readFileSync('/proc/self/maps', 'latin1').includes('/libc.so.6')) return () => {};
    return createRequire(import.meta.url)('koffi')
      .load('libc.so.6')
      .func('int malloc_trim(size_t)');
  } catch (err) {
    log.warn({ err }, 'Freed memory cannot be given back, so there may be less room after an overload');
    return () => {};
  }
}

/**
 * Gives the kernel the pages that are free inside glibc's heap. glibc keeps all below its highest live block, and Node
 * has no call for this. After 6,000 TLS handshakes that is 450 MiB; the best of glibc's settings gave back three
 * quarters of it, and took 60% more CPU for each handshake.
 */
export function trimAllocator(): void {
  trim ??= loadTrim();
  trim(0);
}
