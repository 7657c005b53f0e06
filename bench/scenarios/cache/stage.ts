// What the cache's scenarios share: an origin in this process, and gateways and a Redis in processes of their own.
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { Agent, createServer, get, type IncomingMessage, type RequestListener, request } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { requireTool } from '../../../test/support/tools.ts';
import { claimCores, freePort, isListening, Program } from '../../harness/program.ts';

export const MiB = 1 << 20;

const MAIN = join(import.meta.dirname, '../../../dist/cli/main.js');
const GATEWAY_API = 'gateway.networking.k8s.io';
export const cores = claimCores();
export const folder = mkdtempSync(join(tmpdir(), 'hopgate-bench-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));

export interface Pod {
  port: number;
  program: Program;
  /** Resolves with the head, and leaves the body unread. */
  open(path: string): Promise<IncomingMessage>;
  /** Reads the whole response, checks its length, and gives its Cache-Status. */
  fetch(path: string, length: number): Promise<string>;
  gauge(name: string): Promise<number>;
  purge(path: string, kind?: 'url' | 'prefix'): Promise<void>;
}

export async function startOrigin(listener: RequestListener): Promise<number> {
  const server = createServer({ keepAliveTimeout: 120_000 }, listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return (server.address() as AddressInfo).port;
}

export async function startRedis(settings: string[] = []): Promise<string> {
  const port = await freePort();
  const args = ['--bind', '127.0.0.1', '--port', String(port), '--save', '', '--dir', folder, ...settings];
  await new Program(cores.load, [requireTool('redis-server'), ...args]).waitUntil(() => isListening(port));
  return `redis://127.0.0.1:${port}`;
}

interface Variation {
  /** The cached route is the internal `/files`, to which the origin hands off on a route of its own. */
  handsOff?: boolean;
  /** More fields of the CachePolicy. */
  policy?: object | undefined;
}

function manifests(port: number, origin: number, store: string, { handsOff, policy }: Variation): object[] {
  const metadata = { name: 'app', labels: { 'kubernetes.io/service-name': 'app' } };
  const apiVersion = `${GATEWAY_API}/v1`;
  const listeners = [{ name: 'http', protocol: 'HTTP', port }];
  const rules = [{ backendRefs: [{ name: 'app', port: 80 }] }];
  const targetRefs = [{ group: GATEWAY_API, kind: 'HTTPRoute', name: 'app' }];
  const slice = {
    addressType: 'IPv4',
    ports: [{ name: 'http', port: origin }],
    endpoints: [{ addresses: ['127.0.0.1'] }],
  };
  const parentRefs = [{ name: 'app' }];
  const front = { name: 'front' };
  const internal = {
    metadata: { ...metadata, annotations: { 'hopgate.io/internal': 'true' } },
    spec: { parentRefs, rules: [{ ...rules[0], matches: [{ path: { value: '/files' } }] }] },
  };
  const handOff = [
    { apiVersion, kind: 'HTTPRoute', metadata: front, spec: { parentRefs, rules } },
    {
      apiVersion: 'hopgate.io/v1alpha1',
      kind: 'InternalRedirectPolicy',
      metadata,
      spec: { targetRefs: [{ ...targetRefs[0], ...front }], handoff: {} },
    },
  ];
  return [
    ...(handsOff ? handOff : []),
    { apiVersion, kind: 'Gateway', metadata, spec: { gatewayClassName: 'hopgate', listeners } },
    { apiVersion, kind: 'HTTPRoute', metadata, spec: { parentRefs, rules }, ...(handsOff && internal) },
    { apiVersion: 'hopgate.io/v1alpha1', kind: 'CachePolicy', metadata, spec: { targetRefs, store, ...policy } },
    { apiVersion: 'v1', kind: 'Service', metadata, spec: { ports: [{ name: 'http', port: 80 }] } },
    { apiVersion: 'discovery.k8s.io/v1', kind: 'EndpointSlice', metadata, ...slice },
  ];
}

export async function startPod(
  origin: number,
  store: 'Local' | 'Shared',
  flags: string[],
  variation: Variation = {},
): Promise<Pod> {
  const [port, admin] = [await freePort(), `127.0.0.1:${await freePort()}`];
  const file = join(folder, `${port}.json`);
  writeFileSync(
    file,
    JSON.stringify({ apiVersion: 'v1', kind: 'List', items: manifests(port, origin, store, variation) }),
  );
  const args = ['run', '-f', file, '--admin', admin, '--access-log', 'off', ...flags];
  const program = new Program(cores.proxy, [process.execPath, MAIN, ...args]);
  await program.waitUntil(async () => (await fetch(`http://${admin}/readyz`).catch(() => undefined))?.ok === true);

  const agent = new Agent({ keepAlive: true });
  const open = (path: string) =>
    new Promise<IncomingMessage>((resolve, reject) => {
      get({ host: '127.0.0.1', port, path, agent, headers: { Host: 'app.test' } }, resolve).on('error', reject);
    });
  return {
    port,
    program,
    open,
    async fetch(path, length) {
      const response = await open(path);
      let received = 0;
      for await (const chunk of response) received += chunk.length;
      if (received !== length) throw new Error(`${path} gave ${response.statusCode} with ${received} bytes`);
      return String(response.headers['cache-status']);
    },
    async purge(path, kind = 'url') {
      const call = request(`http://${admin}/cache/purge`, { method: 'POST' });
      const [response] = await once(call.end(JSON.stringify({ [kind]: `http://app.test${path}` })), 'response');
      if (response.resume().statusCode !== 200) throw new Error(`The purge was answered with ${response.statusCode}`);
    },
    async gauge(name) {
      const metrics = await (await fetch(`http://${admin}/metrics`)).text();
      return Number(new RegExp(`^${name} (\\S+)`, 'm').exec(metrics)?.[1]);
    },
  };
}

/** How far the program's resident memory rose, at most, while `work` ran. In MiB. */
export async function peakGrowth(program: Program, work: () => Promise<unknown>): Promise<number> {
  const before = program.residentMebibytes;
  let peak = before;
  const timer = setInterval(() => {
    peak = Math.max(peak, program.residentMebibytes);
  }, 10);
  await work().finally(() => clearInterval(timer));
  return peak - before;
}
