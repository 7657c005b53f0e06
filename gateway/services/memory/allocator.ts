import { libcFunction } from './libc.ts';

const mallocTrim = libcFunction(
  'int malloc_trim(size_t)',
  'Freed memory cannot be given back, so there may be less room after an overload',
);

/**
 * Returns the free pages inside glibc's heap to the kernel. glibc keeps everything below its highest live block, and
 * Node has no call for this. After 6,000 TLS handshakes that is 450 MiB; the best of glibc's settings returned three
 * quarters of it, and took 60% more CPU for each handshake.
 */
export function trimAllocator(): void {
  mallocTrim()(0);
}
