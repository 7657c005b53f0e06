import { pipeline, Readable } from 'node:stream';
import { startGateway } from './gateway.ts';
import { send, startBackend } from './http.ts';
import { gateway, policy, route, service } from './manifests.ts';
import { startCluster, startRedis, startSentinel } from './redis.ts';

/** No delay that a busy machine causes may count as a Redis failure. */
export const PATIENT = { deadline: 60_000 };

export function daily(tokens) {
  return { tokens, per: '24h' };
}

/** The route `app` to that port, with a descriptor for each name and spec. */
export function limitedRoute(port, specs) {
  const descriptors = Object.entries(specs).map(([name, spec]) => policy('RateLimitDescriptor', name, 'app', spec));
  return [gateway(), service('app', port), route('app'), descriptors];
}

/** A gateway with `limitedRoute`, on a clock that stands still until `clock.now` is changed. */
export async function startLimited(t, specs, { handler, ...options } = {}) {
  const backend = await startBackend(t, handler);
  const clock = { now: Date.now() };
  const defaults = { now: () => clock.now, rateLimiter: PATIENT };
  const started = await startGateway(t, limitedRoute(backend.port, specs), { ...defaults, ...options });
  return { ...started, backend, clock, edit: (next) => started.apply(limitedRoute(backend.port, next)) };
}

/** By descriptor, what a response's RateLimit field says is left. */
export function left({ headers }) {
  const members = (headers.ratelimit ?? '').matchAll(/"([^"]+)";r=(\d+)/g);
  return Object.fromEntries([...members].map(([, name, tokens]) => [name, Number(tokens)]));
}

export function tally(statuses) {
  const counts = {};
  for (const status of statuses) counts[status] = (counts[status] ?? 0) + 1;
  return counts;
}

/** Sends `count` requests at once, spread over those ports, and counts their statuses. */
export async function burst(ports, count, options) {
  const requests = Array.from({ length: count }, (_, i) => send(ports[i % ports.length], '/', options));
  return tally((await Promise.all(requests)).map(({ status }) => status));
}

export const MIB = 1024 * 1024;

/** A limit that refills no whole token while a test runs. */
export function holding(tokens) {
  return { tokens: 1, per: '24h', burst: tokens };
}

/** `count` gateways with the same descriptors, which share a Redis unless `store` is `memory`. */
export async function startPods(t, store, count, specs, options = {}) {
  const redis = store === 'memory' ? undefined : await STORES[store](t);
  const start = () => startLimited(t, specs, { redis: redis?.url, now: Date.now, ...options });
  const pods = await Promise.all(Array.from({ length: redis === undefined ? 1 : count }, start));
  const spent = async (name, entries) =>
    (await pods[0].gateway.usage({ policy: `default/${name}`, entries })).buckets[0].spent;
  return { pods, redis, spent, pod: (i) => pods[i % pods.length] };
}

const STORES = { Redis: startRedis, Sentinel: startSentinel, Cluster: startCluster };

/** A backend for `/SIZE`, with a Content-Length unless the query is `?chunked`. It takes any upload. */
export function serveBytes(request, response) {
  const { pathname, search } = new URL(request.url, 'http://backend');
  const size = Number(pathname.slice(1));
  if (search !== '?chunked') response.setHeader('Content-Length', size);
  request.resume().on('end', () => pipeline(Readable.from(zeroes(size)), response, () => {}));
}

export function* zeroes(size) {
  for (let left = size; left > 0; left -= BLOCK.length) yield BLOCK.subarray(0, left);
}

const BLOCK = Buffer.alloc(64 * 1024);

/** Reads a response to its end, or to where it is cut. */
export async function consume(opening, onBytes = () => {}) {
  const response = await opening;
  let bytes = 0;
  response
    .on('error', () => {})
    .on('data', (chunk) => {
      bytes += chunk.length;
      onBytes(chunk.length, response);
    });
  await new Promise((resolve) => response.once('close', resolve));
  return { status: response.statusCode, headers: response.headers, bytes, whole: response.complete };
}
