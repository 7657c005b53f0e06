import {
  coldThroughput,
  type Entrant,
  eventThroughput,
  latencyAt,
  type Measure,
  memoryOfIdle,
  throughput,
  timeToReady,
  userTime,
} from './harness/measures.ts';
import type { Workload } from './harness/workload.ts';
import { startBare } from './proxies/bare.ts';
import { startEnvoy } from './proxies/envoy.ts';
import { startHopgate, startOtherBuild } from './proxies/hopgate.ts';
import { startNginx } from './proxies/nginx.ts';

const REAL_PROXIES = { hopgate: startHopgate, envoy: startEnvoy, nginx: startNginx };
export const PROXIES = { ...REAL_PROXIES, bare: startBare };

/** A figure of the entrant `of`, divided by that of `over` if there is one. Without a bound it is only reported. */
export interface Target {
  of: string;
  over?: string;
  figure?: 'memory';
  atLeast?: number;
  atMost?: number;
}

export interface Row {
  title: string;
  measure: Measure;
  entrants: Entrant[];
  targets: Target[];
}

const PLAIN: Workload = { work: 'plain', protocol: 'http' };

function everyProxy(changes: Partial<Workload> = {}): Entrant[] {
  return Object.entries(REAL_PROXIES).map(([label, start]) => ({ label, start, workload: { ...PLAIN, ...changes } }));
}

function hopgate(label: string, changes: Partial<Workload> = {}): Entrant {
  return { label, start: startHopgate, workload: { ...PLAIN, ...changes } };
}

function besidePeers(title: string, changes: Partial<Workload>, timesEnvoy: number): Row {
  const targets = [
    { of: 'hopgate', over: 'envoy', atLeast: timesEnvoy },
    { of: 'hopgate', over: 'nginx' },
  ];
  return { title, measure: throughput, entrants: everyProxy(changes), targets };
}

/** Adds a loop that does the same work with nothing but Node's sockets. */
function withFloor(row: Row): Row {
  const { workload } = row.entrants[0] as Entrant;
  const entrants = [...row.entrants, { label: 'bare loop', start: startBare, workload }];
  return { ...row, entrants, targets: [...row.targets, { of: 'hopgate', over: 'bare loop' }] };
}

/** Envoy has no hand-off. nginx hands off and caches, and neither checks a key nor counts a byte. */
function besideNginx(title: string, changes: Partial<Workload>, atLeast: number): Row {
  const workload: Workload = { ...PLAIN, protocol: 'https', ...changes };
  const entrants = [
    hopgate('hopgate', workload),
    hopgate('accounts', { ...workload, accounts: true }),
    hopgate('no quota', { ...workload, unmetered: true }),
    { label: 'nginx', start: startNginx, workload },
  ];
  const targets = [
    { of: 'hopgate', over: 'nginx', atLeast },
    { of: 'accounts', over: 'nginx' },
    { of: 'no quota', over: 'nginx' },
  ];
  return { title, measure: throughput, entrants, targets };
}

/** Envoy and nginx only forward it. */
function promptRow(): Row {
  const changes = { work: 'prompt', protocol: 'https' } as const;
  const row = besidePeers('A 256 KiB prompt over TLS: an API key, and tokens charged in Redis', changes, 0.6);
  return {
    ...row,
    entrants: [...row.entrants, hopgate('accounts', { ...changes, accounts: true })],
    targets: [...row.targets, { of: 'accounts', over: 'envoy', atLeast: 0.6 }],
  };
}

/** Adds other builds of Hopgate, by the path of their command, on the work of each entrant that is Hopgate. */
export function withBuilds(row: Row, paths: string[]): Row {
  const pairs = row.entrants
    .filter(({ start }) => start === startHopgate)
    .flatMap(({ label: of, workload }) =>
      paths.map((path, i) => ({ of, label: `${of} #${i + 2}`, start: startOtherBuild(path), workload })),
    );
  const targets = pairs.map(({ of, label }) => ({ of, over: label }));
  return { ...row, entrants: [...row.entrants, ...pairs], targets: [...row.targets, ...targets] };
}

function twoWorkers(title: string, work: Workload['work']): Row {
  const entrants = [hopgate('one worker', { work }), hopgate('two workers', { work, workers: 2 })];
  return { title, measure: throughput, entrants, targets: [{ of: 'two workers', over: 'one worker' }] };
}

function latencyBesidePeers(rate: number): Row {
  const title = `p99 at ${rate.toLocaleString('en-US')} requests a second`;
  const targets = [
    { of: 'hopgate', over: 'envoy', atMost: 1 },
    { of: 'hopgate', over: 'nginx' },
  ];
  return { title, measure: latencyAt(rate), entrants: everyProxy(), targets };
}

export const ROWS: Record<string, Row> = {
  download: withFloor(
    besideNginx('A 16 KiB download over TLS: hand-off, cache hit and a quota in Redis', { work: 'download' }, 0.9),
  ),
  'download-large': besideNginx('A 16 MiB download, likewise', { work: 'largeDownload', connections: 8 }, 1.1),
  prompt: withFloor(promptRow()),
  plain: besidePeers('Plain HTTP/1.1, 1 KiB', {}, 2),
  redirect: besidePeers('A per-tenant limit in memory and one followed redirect', { work: 'limited' }, 2),
  cache: besidePeers('Cache hit, 1 KiB', { work: 'cached' }, 2),
  tls: besidePeers('TLS, 1 KiB', { protocol: 'https' }, 1),
  http2: besidePeers('HTTP/2 over TLS from the client, 1 KiB', { protocol: 'h2' }, 1),
  large: besidePeers('1 MiB bodies', { work: 'large' }, 1),
  h2c: besidePeers('HTTP/2 over TLS to an h2c backend, 1 KiB', { protocol: 'h2', backend: 'h2c' }, 1.5),
  grpc: besidePeers('Unary gRPC, 1 KiB each way', { work: 'grpc', protocol: 'h2c', backend: 'h2c' }, 1.5),
  chat: withFloor({
    ...besidePeers('200 chat streams, with their tokens counted', { work: 'chat' }, 1.2),
    measure: eventThroughput,
  }),
  upload: besidePeers('A POST of 16 KiB', { work: 'upload' }, 2),
  connect: withFloor(besidePeers('A new connection for each request', { reconnects: 'full' }, 1.2)),
  handshake: withFloor(
    besidePeers('A full TLS handshake for each request', { protocol: 'https', reconnects: 'full' }, 1),
  ),
  resume: withFloor(
    besidePeers('A resumed TLS handshake for each request', { protocol: 'https', reconnects: 'resumed' }, 1),
  ),
  logged: besidePeers('Plain, with the access log on', { accessLog: true }, 2),
  chart: besidePeers('HTTP/2 over TLS, with the access log on', { protocol: 'h2', accessLog: true }, 1),
  user: {
    title: 'User time of a plain request',
    measure: userTime,
    entrants: everyProxy(),
    targets: [{ of: 'hopgate', over: 'nginx', atMost: 2 }],
  },
  cold: {
    title: "A new process's first seconds under load",
    measure: coldThroughput,
    entrants: [hopgate('new'), hopgate('warm')],
    targets: [{ of: 'new', over: 'warm', atLeast: 0.8 }],
  },
  unshared: {
    title: 'One descriptor in Redis, at two connections',
    measure: throughput,
    entrants: [
      hopgate('plain', { connections: 2 }),
      hopgate('redis', { work: 'shared', connections: 2 }),
      { label: 'bare, plain', start: startBare, workload: { ...PLAIN, connections: 2 } },
      { label: 'bare, redis', start: startBare, workload: { ...PLAIN, work: 'shared', connections: 2 } },
    ],
    targets: [
      { of: 'redis', over: 'plain', atLeast: 0.65 },
      { of: 'bare, redis', over: 'bare, plain' },
      { of: 'redis', over: 'bare, redis' },
    ],
  },
  workers: twoWorkers('Two workers', 'plain'),
  'workers-limit': twoWorkers('Two workers, with a Local limit', 'local'),
  'workers-cache': twoWorkers('Two workers, on cache hits', 'cached'),
  latency: latencyBesidePeers(5000),
  // On a slow core Envoy cannot hold the rate above, and its figure is then the length of a queue.
  unhurried: latencyBesidePeers(1500),
  redis: {
    title: 'Three descriptors in Redis',
    measure: throughput,
    entrants: [hopgate('plain'), hopgate('redis', { work: 'redis' })],
    targets: [{ of: 'redis', over: 'plain', atLeast: 0.7 }],
  },
  ledger: {
    title: 'A monthly quota in Redis, with a ledger',
    measure: throughput,
    entrants: [hopgate('quota', { work: 'quota' }), hopgate('ledger', { work: 'ledger' })],
    targets: [{ of: 'ledger', over: 'quota', atLeast: 0.9 }],
  },
  apikey: {
    title: 'An API key',
    measure: throughput,
    entrants: [hopgate('plain'), hopgate('API key', { work: 'apiKey' })],
    targets: [{ of: 'API key', over: 'plain', atLeast: 0.95 }],
  },
  jwt: {
    title: 'A repeated JWT',
    measure: throughput,
    entrants: [hopgate('plain'), hopgate('JWT', { work: 'jwt' })],
    targets: [{ of: 'JWT', over: 'plain', atLeast: 0.85 }],
  },
  tracing: {
    title: 'Tracing',
    measure: throughput,
    entrants: [hopgate('plain'), hopgate('1% sampled', { sampling: 0.01 }), hopgate('all sampled', { sampling: 1 })],
    targets: [
      { of: '1% sampled', over: 'plain', atLeast: 0.95 },
      { of: 'all sampled', over: 'plain', atLeast: 0.5 },
    ],
  },
  routes: {
    title: 'Many routes with policies',
    measure: throughput,
    entrants: [
      hopgate('10 routes', { routes: 10 }),
      hopgate('10 of 5,000', { routes: 5000, routesInUse: 10 }),
      hopgate('all of 5,000', { routes: 5000 }),
    ],
    targets: ['10 of 5,000', 'all of 5,000'].flatMap((of): Target[] => [
      { of, over: '10 routes', atLeast: 0.95 },
      { of, figure: 'memory', atMost: 150 },
    ]),
  },
  spread: {
    title: 'nginx on the same many routes',
    measure: throughput,
    entrants: [
      { label: '10 routes', start: startNginx, workload: { ...PLAIN, routes: 10 } },
      { label: 'all of 5,000', start: startNginx, workload: { ...PLAIN, routes: 5000 } },
    ],
    targets: [{ of: 'all of 5,000', over: '10 routes' }],
  },
  idle: {
    title: '10,000 idle connections',
    measure: memoryOfIdle(10_000),
    entrants: everyProxy(),
    targets: [{ of: 'hopgate', atMost: 100 }],
  },
  start: {
    title: 'From start to the first response',
    measure: timeToReady,
    entrants: everyProxy(),
    targets: [{ of: 'hopgate', atMost: 1000 }],
  },
};
