import { libcFunction } from './libc.ts';

const mallocTrim = libcFunction(
  'int malloc_trim(size_t)',
  'Freed memory cannot be given back, so there may be less room after an overload',
);

/**
 * Gives the kernel the pages that are free inside glibc's heap. glibc keeps all below its highest live block, and Node
 * has no call for this. After 6,000 TLS handshakes that is 450 MiB; the best of glibc's settings gave back three
 * quarters of it, and took 60% more CPU for each handshake.
 */
export function trimAllocator(): void {
  mallocTrim()(0);
}
