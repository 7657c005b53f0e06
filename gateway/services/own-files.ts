import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

const PACKAGE = dirname(createRequire(import.meta.url).resolve('hopgate/package.json'));
const IS_SOURCE = import.meta.url.endsWith('.ts');

/** Where a file of Hopgate's own is, given its path in the repository. scripts/bundle.ts must put it in the build. */
export function ownFile(path: string): string {
  return IS_SOURCE ? join(PACKAGE, path) : join(PACKAGE, 'dist', path.replace(/\.ts$/, '.js'));
}
