// `npm start`: the app and the store behind `hopgate run`, on whichever ports are free.
import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';

const TRACING_VARIABLES = [
  'HOPGATE_OTLP',
  'OTEL_TRACES_EXPORTER',
  'OTEL_EXPORTER_OTLP_ENDPOINT',
  'OTEL_EXPORTER_OTLP_TRACES_ENDPOINT',
];

const { env } = process;
const here = (file: string): string => join(import.meta.dirname, file);
const scratch = mkdtempSync(join(tmpdir(), 'hopgate-downloads-'));
const running = new Set<ChildProcess>();
let stopping = false;

async function stop(exitCode: number): Promise<void> {
  if (stopping) return;
  stopping = true;
  const exits = [...running].map((child) => once(child, 'exit'));
  for (const child of running) child.kill();
  await Promise.all(exits);
  process.exit(exitCode);
}

function launch(name: string, args: string[], options: SpawnOptions): ChildProcess {
  const child = spawn(process.execPath, args, options);
  running.add(child);
  return child.once('exit', (code, signal) => {
    running.delete(child);
    // Ctrl-C goes to the children too, and one of them may be seen to end first.
    const interrupted = code === 0 || signal === 'SIGINT';
    if (!stopping && !interrupted) console.error(`The ${name} stopped (${signal ?? `exit code ${code}`}).`);
    void stop(interrupted ? 0 : 1);
  });
}

async function startBackend(name: string): Promise<number> {
  const onAnyPort = { ...env, HOST: '127.0.0.1', PORT: '0' };
  const { stdout } = launch(name, [here(`${name}.ts`)], { env: onAnyPort, stdio: ['ignore', 'pipe', 'inherit'] });
  const [announcement] = await once(stdout as Readable, 'data');
  return Number(/\d+/.exec(String(announcement)));
}

async function isFree(port: number): Promise<boolean> {
  const probe = createServer().listen(port, '127.0.0.1');
  try {
    await once(probe, 'listening');
  } catch {
    return false;
  }
  await once(probe.close(), 'close');
  return true;
}

async function choosePort(variable: string, usual: number, taken?: number): Promise<number> {
  const wanted = Number(env[variable] || usual);
  if (!Number.isInteger(wanted) || wanted < 1 || wanted > 65535) {
    throw new Error(`${variable} must be a port number, not "${env[variable]}".`);
  }
  for (let port = wanted; port < Math.min(wanted + 100, 65536); port++) {
    if (port === taken || !(await isFree(port))) continue;
    if (port !== wanted) console.log(`Port ${wanted} is not free, so ${port} takes its place.`);
    return port;
  }
  throw new Error(`No port from ${wanted} on is free. Set ${variable} to another.`);
}

/** A copy of the manifests that name ports, with the ports really in use. */
function writeLocalManifests(ports: Record<string, number>): string {
  const text = ['local/gateway.yaml', 'local/backends.yaml']
    .map((file) => readFileSync(here(file), 'utf8'))
    .join('---\n');
  const path = join(scratch, 'local.yaml');
  writeFileSync(
    path,
    text.replace(/(?<=port: )\d+/g, (usual) => String(ports[usual] ?? usual)),
  );
  return path;
}

async function isReady(adminPort: number): Promise<boolean> {
  const response = await fetch(`http://127.0.0.1:${adminPort}/readyz`).catch(() => undefined);
  return response?.ok ?? false;
}

/** The gateway records only while it is asked. Asking here too lets a reader open the status page after the first curl. */
async function keepRecording(adminPort: number): Promise<void> {
  await fetch(`http://127.0.0.1:${adminPort}/status`)
    .then((response) => response.arrayBuffer())
    .catch(() => {});
  setTimeout(keepRecording, 30_000, adminPort).unref();
}

function tour(port: number, adminPort: number, printsSpans: boolean): string {
  const curl = "curl -sS -D - -o /dev/null -H 'Authorization: Bearer acme-key'";
  const file = `http://127.0.0.1:${port}/downloads/report.csv`;
  const film = `http://127.0.0.1:${port}/downloads/film.bin`;
  const usage = `npm run -s hopgate -- usage default/download-bytes --admin 127.0.0.1:${adminPort}`;
  return `
Hopgate serves an app and a private store on http://127.0.0.1:${port}.

Open the status page, http://127.0.0.1:${adminPort}/, where each request appears with a waterfall of its hops.
Then, in another terminal, try these in order:

1. The hand-off. The app authorises, and the gateway sends the store's file: 200, with Content-Disposition.
   ${curl} ${file}

2. The same again. The app is still asked, and the file comes from the cache: Cache-Status says "hit".
   ${curl} ${file}

3. The store's route is private: 404.
   curl -sS -i http://127.0.0.1:${port}/private/report.csv

4. The file is 400 KiB and a tenant has 1,200 KiB a month. A third download spends it, and the fourth gets 429.
   ${curl} ${file}
   ${curl} ${file}

5. See who has spent what, and give acme its quota back.
   ${usage}
   ${usage} tenant=acme --reset

6. A file of 3 GiB, with a quota of its own. A range costs the store only its own blocks, and a second one is a hit.
   Leave out -r to download all of it, which the cache then keeps on disk until you stop it.
   ${curl} -r 3000000000-3000999999 ${film}
   ${curl} -r 3000000000-3000999999 ${film}

Edits to examples/downloads/policies.yaml and routes.yaml apply at once. Metrics: http://127.0.0.1:${adminPort}/metrics
${printsSpans ? "Each request's spans appear below. " : ''}Ctrl-C stops everything.
`;
}

async function main(): Promise<void> {
  const port = await choosePort('PORT', 8080);
  const adminPort = await choosePort('ADMIN_PORT', 9901, port);
  const [app, store] = await Promise.all([startBackend('app'), startBackend('store')]);
  const files = [
    writeLocalManifests({ 8080: port, 9001: app, 9002: store }),
    here('routes.yaml'),
    here('policies.yaml'),
  ];

  const printsSpans = !TRACING_VARIABLES.some((name) => env[name]);
  const tracing = printsSpans ? { OTEL_TRACES_EXPORTER: 'console', HOPGATE_ACCESS_LOG: 'off' } : {};
  const flags = ['--admin', `127.0.0.1:${adminPort}`, '--shutdown-delay', '0s', '--shutdown-grace', '1s'];
  flags.push('--cache-disk', join(scratch, 'cache'), '--cache-disk-size', '4Gi');
  if (stopping) return;
  launch('gateway', [here('../../cli/main.ts'), 'run', '-f', ...files, ...flags], {
    env: { ...env, ...tracing },
    stdio: ['ignore', 'inherit', 'inherit'],
  });
  while (!(await isReady(adminPort))) await sleep(50);
  await keepRecording(adminPort);
  console.log(tour(port, adminPort, printsSpans));
}

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => void stop(0));
process.on('exit', () => {
  for (const child of running) child.kill();
  rmSync(scratch, { recursive: true, force: true });
});
await main().catch((error: Error) => {
  console.error(error.message);
  return stop(1);
});
