import { createCipheriv } from 'node:crypto';
import { log } from '../../../../gateway/services/log.ts';
import { startGateway } from '../../../support/gateway.ts';
import { startBackend } from '../../../support/http.ts';
import { gateway, policy, route, service } from '../../../support/manifests.ts';
import { eventually } from '../../../support/wait.ts';

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const FRESH = { 'Cache-Control': 'max-age=60' };

/** Bytes that never repeat, so that a block out of place shows. */
export function noise(length, seed = 0) {
  return createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(length));
}

/** It stands still until it is moved. */
export function makeClock() {
  let time = Date.UTC(2030, 0, 1);
  return {
    now: () => time,
    pass: (seconds) => {
      time += seconds * 1000;
    },
    date: (seconds = 0) => new Date(time + seconds * 1000).toUTCString(),
  };
}

/**
 * A backend whose answers carry no Date of their own. `reply(request, count)` gives `{status, headers, body}`, or
 * nothing to hold the response, which is then in `held`. The default body is the number of requests so far.
 */
export async function startOrigin(t, reply) {
  const held = [];
  const origin = await startBackend(t, (request, response) => {
    response.sendDate = false;
    request.resume();
    const count = origin.requests.length;
    const answer = typeof origin.reply === 'function' ? origin.reply(request, count) : origin.reply;
    if (answer === undefined) return held.push(response);
    const { status = 200, headers = {}, body = String(count), chunked } = answer;
    const hasLength = !chunked && status !== 204 && status !== 304;
    response.writeHead(status, { ...(hasLength && { 'Content-Length': Buffer.byteLength(body) }), ...headers });
    response.end(body);
  });
  const heldResponse = (index = 0) => eventually(() => held[index] ?? false);
  return Object.assign(origin, { reply, held, heldResponse });
}

export function cachedApp(origin, spec = {}) {
  return [gateway(), route('app'), service('app', origin.port), policy('CachePolicy', 'cache', 'app', spec)];
}

/** A gateway whose requests all name the host app.test, whatever its port. */
export async function startPod(t, resources, clock, options = {}) {
  // No test depends on how fast the machine is.
  const cache = { lookupTimeout: 300_000, diskTimeout: 300_000, stallTimeout: 300_000, ...options.cache };
  const pod = await startGateway(t, resources, { now: clock.now, ...options, cache });
  const begin = (path = '/', headers = {}, rest = {}) =>
    pod.open(path, { headers: { Host: 'app.test', ...headers }, ...rest });
  async function get(...args) {
    const response = await begin(...args);
    const body = await bodyOf(response);
    // Decoding megabytes of noise would be most of these tests' time.
    return { status: response.statusCode, headers: response.headers, body, text: body.toString('latin1', 0, 100) };
  }
  return {
    ...pod,
    get,
    text: async (...args) => (await get(...args)).text,
    begin,
    waiting: (count) => eventually(() => pod.metric('hopgate_cache_waiting') === count, { timeout: 240_000 }),
    bytes: () => pod.metric('hopgate_cache_bytes'),
    entries: () => pod.metric('hopgate_cache_entries'),
    purge: async (...args) => (await pod.gateway.purge(...args)).removed,
  };
}

/** One pod with that CachePolicy in front of one origin. */
export async function startCache(t, reply, spec = {}, options = {}) {
  const clock = makeClock();
  const origin = await startOrigin(t, reply);
  return { clock, origin, ...(await startPod(t, cachedApp(origin, spec), clock, options)) };
}

export const statusOf = (response) => response.headers['cache-status'];
export const bodyOf = async (response) => Buffer.concat(await response.toArray());

/** Answers 304 to that ETag, and otherwise as `whole`. */
export function validating(etag, whole, headersOf304 = {}) {
  return ({ headers }) =>
    headers['if-none-match'] === etag
      ? { status: 304, headers: { ETag: etag, ...headersOf304 } }
      : { ...whole, headers: { ETag: etag, ...whole.headers } };
}

/** The warnings of this process from now on, each as its message and its fields. */
export function watchWarnings(t) {
  const { mock } = t.mock.method(log, 'warn', () => {});
  return () => mock.calls.map(({ arguments: [fields, message] }) => `${message} ${JSON.stringify(fields)}`);
}
