import { createRequire } from 'node:module';
import { log } from '../log.ts';

type LibcFunction = (...values: unknown[]) => number;

function load(signature: string, loss: string): LibcFunction {
  if (process.platform !== 'linux') return () => -1;
  try {
    return createRequire(import.meta.url)('koffi')
      .load(null)
      .func(signature);
  } catch (err) {
    log.warn({ err }, loss);
    return () => -1;
  }
}

/**
 * Binds a libc function on Linux, for something that Node lacks. The native module takes 7 MiB, so it is loaded on
 * first use. Where the function is unavailable, `loss` is logged and every call returns -1.
 */
export function libcFunction(signature: string, loss: string): () => LibcFunction {
  let loaded: LibcFunction | undefined;
  return () => (loaded ??= load(signature, loss));
}
