// The router alone, as routes grow: the time of a match, the time to take in a change, and the memory of its tables.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import type { GatewayConfig, ListenerConfig, RouteConfig } from '../../gateway/config.ts';
import { Exchange } from '../../gateway/engine/exchange.ts';
import { HeaderList } from '../../gateway/engine/headers.ts';
import { Request } from '../../gateway/engine/request.ts';
import { Response } from '../../gateway/engine/response.ts';
import { compileRouter, type RouteFeatures } from '../../gateway/routing/router.ts';
import { Metrics } from '../../gateway/services/telemetry/metrics.ts';
import { median } from '../harness/statistics.ts';

type Spread = 'host' | 'path';

const MATCHES_PER_ROUND = 200_000;
const ROUNDS = 9;

setFlagsFromString('--expose-gc');
const collectGarbage: () => void = runInNewContext('gc');

const listeners: Record<string, ListenerConfig> = { http: { port: 80, protocol: 'HTTP', policies: {} } };
const features: RouteFeatures = {
  backend: () => () => new Response(200),
  backends: { shared: () => undefined, now: Date.now, countStandby: () => {} },
  sessions: { filter: () => undefined, hide: (request, next) => next(request) },
  access: () => (request, next) => next(request),
  addresses: () => (request, next) => next(request),
  rateLimits: () => (request, next) => next(request),
  cache: () => (request, next) => next(request),
  extension: () => (request, next) => next(request),
  metrics: new Metrics(),
};

function addressOf(spread: Spread, index: number): { host: string; prefix: string } {
  return spread === 'host'
    ? { host: `tenant-${index}.example.com`, prefix: '/api' }
    : { host: 'www.example.com', prefix: `/tenants/${index}` };
}

function routeFor(spread: Spread, index: number): RouteConfig {
  const { host, prefix } = addressOf(spread, index);
  return {
    kind: 'HTTPRoute',
    namespace: 'bench',
    name: `route-${index}`,
    createdAt: index,
    internal: false,
    redirectsFrom: [],
    attachments: [{ listener: 'http', hostnames: [host] }],
    rules: [
      {
        matches: [{ path: { type: 'PathPrefix', value: prefix }, headers: [], queryParams: [] }],
        filters: [],
        backends: [{ backend: 'app', weight: 1, filters: [] }],
        policies: {},
      },
    ],
  };
}

function configFor(spread: Spread, count: number): GatewayConfig {
  const routes = Object.fromEntries(
    Array.from({ length: count }, (_, index) => [`r${index}`, routeFor(spread, index)]),
  );
  return { name: 'bench/edge', settings: { replicas: 1 }, listeners, routes, backends: {}, purges: {} };
}

function medianOf(rounds: number, measure: () => number): number {
  return median(Array.from({ length: rounds }, measure));
}

/** Nanoseconds, with the requests spread over all routes. */
function matchTime(spread: Spread, count: number): number {
  const router = compileRouter(configFor(spread, count), features);
  const exchange = new Exchange({ address: '127.0.0.1', port: 80, tls: undefined }, 'HTTP/1.1');
  const requests = Array.from({ length: 5000 }, (_, index) => {
    const { host, prefix } = addressOf(spread, index % count);
    return new Request(exchange, 'GET', host, `${prefix}/orders/42`, '', new HeaderList(), undefined);
  });
  return medianOf(ROUNDS, () => {
    const start = performance.now();
    for (let done = 0; done < MATCHES_PER_ROUND; done += requests.length) {
      for (const request of requests) if (router.match(80, request) === undefined) throw new Error('A request missed');
    }
    return ((performance.now() - start) * 1e6) / MATCHES_PER_ROUND;
  });
}

/** Milliseconds. */
function changeTime(spread: Spread, count: number): number {
  const config = configFor(spread, count);
  const router = compileRouter(config, features);
  return medianOf(31, () => {
    const next = { ...config, routes: { ...config.routes, added: routeFor(spread, count) } };
    const start = performance.now();
    compileRouter(next, features, router);
    return performance.now() - start;
  });
}

function tableMebibytes(spread: Spread, count: number): number {
  const config = configFor(spread, count);
  collectGarbage();
  const before = process.memoryUsage().heapUsed;
  const router = compileRouter(config, features);
  collectGarbage();
  const after = process.memoryUsage().heapUsed;
  if (router.ports.size === 0) throw new Error('The router has no listener');
  return (after - before) / 2 ** 20;
}

for (const spread of ['host', 'path'] as const) {
  const [few, many] = [10, 5000].map((count) => matchTime(spread, count).toFixed(0));
  console.log(`Routes that differ by ${spread}`);
  console.log(`  A match among 10 and among 5,000: ${few} ns and ${many} ns (target: within 5% of a whole request)`);
  console.log(`  One route added beside 3,000: ${changeTime(spread, 3000).toFixed(1)} ms (of 30 ms, end to end)`);
  console.log(`  Tables for 5,000: ${tableMebibytes(spread, 5000).toFixed(1)} MiB (of 150 MiB a pod)`);
}
