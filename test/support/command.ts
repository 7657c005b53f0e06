import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { send } from './http.ts';
import { gateway } from './manifests.ts';
import { freePort } from './ports.ts';
import { eventually } from './wait.ts';

export const ROOT = join(import.meta.dirname, '../..');

export function scratchFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), 'hopgate-test-'));
  t.after(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** The real command in a process of its own, until the test ends. `exited` gives its exit code. */
export function spawnHopgate(t, args, { env, command = [process.execPath, join(ROOT, 'cli/main.ts')] } = {}) {
  const child = spawn(command[0], [...command.slice(1), ...args], { env: { ...process.env, ...env } });
  const running = { child, stdout: '', stderr: '', exited: once(child, 'close').then(([code]) => code) };
  for (const name of ['stdout', 'stderr']) {
    child[name].on('data', (chunk) => {
      running[name] += chunk;
    });
  }
  t.after(() => child.kill('SIGKILL'));
  return running;
}

/** Resolves once `hopgate run` serves, and rejects with what it printed if it ends instead. */
export async function whenServing(running) {
  await eventually(() => running.stderr.includes('Serving ') || running.child.exitCode !== null, { timeout: 90_000 });
  if (running.child.exitCode !== null) throw new Error(running.stderr);
}

/** `hopgate run` with a Gateway on a free port and these resources. `write` replaces them. */
export async function runHopgate(t, resources, flags = [], options = {}) {
  const [port, adminPort] = [await freePort(), await freePort()];
  const file = join(scratchFolder(t), 'manifests.json');
  const write = (next) => {
    const items = [gateway([{ name: 'http', port, protocol: 'HTTP' }]), next].flat(Infinity);
    writeFileSync(`${file}.new`, JSON.stringify({ apiVersion: 'v1', kind: 'List', items }));
    renameSync(`${file}.new`, file);
  };
  write(resources);
  const running = spawnHopgate(t, ['run', '-f', file, '--admin', `127.0.0.1:${adminPort}`, ...flags], options);
  await whenServing(running);
  return Object.assign(running, {
    port,
    adminPort,
    file,
    write,
    send: (path, request) => send(port, path, request),
    admin: (path, request) => send(adminPort, path, request),
  });
}
