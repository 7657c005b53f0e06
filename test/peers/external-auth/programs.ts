import { execFileSync, spawn } from 'node:child_process';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { requireGoProgram } from '../../support/tools.ts';

/** Runs the Go program of that folder until the test ends. What it gives reads the program's next line of JSON. */
export function startProgram(t, folder) {
  const child = spawn(requireGoProgram(join(import.meta.dirname, folder)), { stdio: ['pipe', 'pipe', 'inherit'] });
  t.after(() => child.kill());
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return async () => JSON.parse((await lines.next()).value);
}

/** The unmodified program, at the version in the folder's go.mod. Go builds it once, into its own cache. */
export function requireOauth2Proxy() {
  const options = { cwd: join(import.meta.dirname, 'oauth2-proxy'), encoding: 'utf8', stdio: 'pipe' };
  try {
    return execFileSync('go', ['tool', '-n', 'oauth2-proxy'], options).trim();
  } catch (cause) {
    throw new Error('Install Go and put it on PATH: oauth2-proxy could not be built.', { cause });
  }
}
