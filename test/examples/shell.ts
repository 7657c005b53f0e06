import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { parseAllDocuments } from 'yaml';
import { replaceEach } from '../support/ports.ts';
import { requireTool } from '../support/tools.ts';

export const example = (path) => join(import.meta.dirname, '../../examples', path);

/** An example's resources, with each key of `changes` replaced in its text. */
export function exampleResources(path, changes) {
  const text = readFileSync(example(path), 'utf8');
  const missing = Object.keys(changes).find((from) => !text.includes(from));
  if (missing !== undefined) throw new Error(`${path} no longer says "${missing}"`);
  const resources = parseAllDocuments(replaceEach(text, changes)).map((document) => document.toJS());
  return resources.map((resource) => ({ ...resource, metadata: { namespace: 'default', ...resource.metadata } }));
}

/** Runs an example's program until the test ends. `output` gathers what it prints, and `closed` waits for its children too. */
export function startExample(t, path, variables) {
  const inherited = Object.entries(process.env).filter(([name]) => !/^(OTEL|HOPGATE)_/.test(name));
  const env = { ...Object.fromEntries(inherited), ...variables };
  const child = spawn(process.execPath, [example(path)], { env, detached: true });
  const program = { child, output: '', closed: once(child, 'close') };
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (text) => {
      program.output += text;
    });
  }
  t.after(() => child.kill() && program.closed);
  return program;
}

/** What a `curl` line prints when it is pasted into a shell. */
export async function paste(line) {
  const command = line.replace(/^\s*curl/, () => `'${requireTool('curl')}' --noproxy '*'`);
  return (await promisify(execFile)('sh', ['-c', command])).stdout;
}
