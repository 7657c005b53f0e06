import { createRequire } from 'node:module';
import { log } from '../log.ts';

export const SOL_SOCKET = 1;

type LibcFunction = (...values: unknown[]) => number;

/** The C types of each one's fields. */
type Structs = Record<string, Record<string, string>>;

function load(signature: string, loss: string, structs: Structs): LibcFunction {
  if (process.platform !== 'linux') return () => -1;
  try {
    const koffi = createRequire(import.meta.url)('koffi');
    for (const [name, fields] of Object.entries(structs)) koffi.struct(name, fields);
    return koffi.load(null).func(signature);
  } catch (err) {
    log.warn({ err }, loss);
    return () => -1;
  }
}

/**
 * Binds a libc function on Linux, for something that Node lacks. The native module takes 7 MiB, so it is loaded on
 * first use. Where the function is unavailable, `loss` is logged and every call returns -1.
 */
export function libcFunction(signature: string, loss: string, structs: Structs = {}): () => LibcFunction {
  let loaded: LibcFunction | undefined;
  return () => (loaded ??= load(signature, loss, structs));
}
