// The CPU time that one request's rate limits cost Redis and the gateway, by how many requests share a script call.
import { spawn } from 'node:child_process';
import { tmpdir } from 'node:os';
import { Redis } from 'ioredis';
import type { RateLimitPolicy } from '../../gateway/config.ts';
import { Exchange } from '../../gateway/engine/exchange.ts';
import type { Filter } from '../../gateway/engine/filter.ts';
import { HeaderList } from '../../gateway/engine/headers.ts';
import { Request } from '../../gateway/engine/request.ts';
import { Response } from '../../gateway/engine/response.ts';
import { RateLimiter } from '../../gateway/filters/rate-limit/index.ts';
import { Metrics } from '../../gateway/services/telemetry/metrics.ts';
import { requireTool } from '../../test/support/tools.ts';
import { freePort } from '../harness/program.ts';
import { median } from '../harness/statistics.ts';

const TENANTS = 1000;
const ROUNDS = 5;
const ROUND_MS = 400;
const CONNECTION = { address: '127.0.0.1', port: 80, tls: undefined };

function perTenant(name: string, cost: RateLimitPolicy['cost'] = { number: 1 }): RateLimitPolicy {
  return {
    id: `bench/${name}`,
    matches: [],
    entries: [{ key: 'tenant', source: { type: 'header', name: 'x-tenant' }, onMissing: 'Deny' }],
    // Never empty and never full, so every decision reads a stored bucket and writes it back.
    limit: { tokens: 1, per: 1000, burst: 1e9 },
    overrides: [],
    cost,
    scope: 'Shared',
    onStoreFailure: 'Deny',
    chargePerHop: false,
    shadow: false,
  };
}

function forAll(name: string): RateLimitPolicy {
  return { ...perTenant(name), entries: [] };
}

const bytes = perTenant('bytes', { format: { name: 'BYTES_SENT' }, reserve: 0, fallback: 1 });
const WORK: Record<string, RateLimitPolicy[]> = {
  '1 descriptor': [perTenant('a')],
  '3 descriptors': [perTenant('a'), perTenant('b'), perTenant('c')],
  '3 descriptors, 2 of them one bucket for all': [perTenant('a'), forAll('d'), forAll('e')],
  '1 late cost': [bytes],
  '1 monthly quota with a ledger': [
    {
      ...perTenant('f'),
      limit: { tokens: 1e9, per: 0, burst: 1e9, resets: 'Month' },
      ledger: { keepDays: 100, alertAt: [] },
    },
  ],
};

let served = 0;

async function serveOne(filter: Filter): Promise<void> {
  const exchange = new Exchange(CONNECTION, 'HTTP/1.1');
  const headers = new HeaderList().add('X-Tenant', `tenant-${served++ % TENANTS}`);
  const response = await filter(
    new Request(exchange, 'GET', 'a', '/', '', headers, undefined),
    () => new Response(200),
  );
  if (response.status !== 200) throw new Error(`A request got ${response.status}`);
  exchange.runHeadHooks(response);
  exchange.bytesSent = 1024;
  exchange.end('complete');
}

async function cpuMicroseconds(redis: Redis): Promise<[redis: number, gateway: number]> {
  const seconds = [...(await redis.info('cpu')).matchAll(/^used_cpu_(?:sys|user):([\d.]+)/gm)];
  const { user, system } = process.cpuUsage();
  return [seconds.reduce((sum, [, value]) => sum + Number(value) * 1e6, 0), user + system];
}

/** Medians of the microseconds a request. */
async function measure(filter: Filter, together: number, redis: Redis): Promise<[redis: number, gateway: number]> {
  const [inRedis, inGateway]: [number[], number[]] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    const [before, first, end] = [await cpuMicroseconds(redis), served, performance.now() + ROUND_MS];
    while (performance.now() < end) await Promise.all(Array.from({ length: together }, () => serveOne(filter)));
    const after = await cpuMicroseconds(redis);
    inRedis.push((after[0] - before[0]) / (served - first));
    inGateway.push((after[1] - before[1]) / (served - first));
  }
  return [median(inRedis), median(inGateway)];
}

const port = await freePort();
const flags = ['--bind', '127.0.0.1', '--port', String(port), '--save', ''];
const server = spawn(requireTool('redis-server'), flags, { cwd: tmpdir(), stdio: 'ignore' });
process.on('exit', () => server.kill());
const redis = new Redis(port, '127.0.0.1').on('error', () => {});
await redis.ping();

const services = { metrics: new Metrics(), now: Date.now, workers: undefined };
const shared = new RateLimiter(services, { redis: `redis://127.0.0.1:${port}`, deadline: 10_000 });
const inMemory = new RateLimiter(services);
await shared.ready();

const [, harness] = await measure((request, next) => next(request), 64, redis);
console.log(`CPU a request, less ${harness.toFixed(1)} µs for this script`);
for (const [name, policies] of Object.entries(WORK)) {
  const [, own] = await measure(inMemory.filter(policies), 64, redis);
  console.log(`${name}\n  in memory: gateway ${(own - harness).toFixed(1)} µs`);
  for (const together of [1, 8, 64]) {
    const [inRedis, inGateway] = await measure(shared.filter(policies), together, redis);
    const capacity = `${Math.round(1000 / inRedis)},000 requests a second for a Redis core`;
    const costs = `gateway ${(inGateway - harness).toFixed(1)} µs, Redis ${inRedis.toFixed(1)} µs`;
    console.log(`  ${together} to a call: ${costs}, ${capacity}`);
  }
}

const memoryUsed = async (): Promise<number> => Number(/used_memory:(\d+)/.exec(await redis.info('memory'))?.[1]);
await shared.close();
const [withBuckets, buckets] = [await memoryUsed(), await redis.dbsize()];
await redis.flushall('SYNC');
console.log(`Redis memory: ${Math.round((withBuckets - (await memoryUsed())) / buckets)} bytes a bucket`);
redis.disconnect();
server.kill();
