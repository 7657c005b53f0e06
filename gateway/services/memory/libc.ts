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
 * Gives a function of Linux's C library, for what Node has no call for. The native module takes 7 MiB, so it is loaded at
 * the first use. Where the function cannot be had, `loss` is logged and every call gives -1.
 */
export function libcFunction(signature: string, loss: string): () => LibcFunction {
  let loaded: LibcFunction | undefined;
  return () => (loaded ??= load(signature, loss));
}
