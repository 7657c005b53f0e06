// `npm run soak`: mixed, aborted and faulty traffic through `hopgate run`, all on loopback. It fails on a wrong body, an
// uncaught error, anything left behind, or memory that grows.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { certificate, tlsSecret } from '../support/certificates.ts';
import { runHopgate } from '../support/command.ts';
import { gateway, policy, route, service } from '../support/manifests.ts';
import { freePort } from '../support/ports.ts';
import { startRedis } from '../support/redis.ts';
import { eventually } from '../support/wait.ts';
import { startBackends } from './backends.ts';
import { SoakClient, stepsFrom } from './traffic.ts';

const CLIENTS = 40;
const PAUSE_MS = 20;
/** By how much the last quarter's median may exceed the second's. The first is for the cache and the compiler. */
const MOST_GROWTH = 1.05;
const MIB = 1 << 20;

const options = { minutes: { type: 'string', default: '20' }, seed: { type: 'string', default: '1' } };
const { minutes, seed } = Object.fromEntries(
  Object.entries(parseArgs({ options }).values).map(([name, text]) => [name, Number(text)]),
);
assert.ok(minutes > 0 && Number.isInteger(seed), 'Usage: npm run soak -- [--minutes 20] [--seed 1]');

function resources({ http1, h2c }, securePort) {
  const listener = { name: 'https', port: securePort, protocol: 'HTTPS', tls: { certificateRefs: [{ name: 'edge' }] } };
  const secure = { ...gateway([listener]), metadata: { name: 'secure', namespace: 'default' } };
  const names = ['plain', 'h2c', 'stop', 'pace'];
  const routes = names.map((name) =>
    route(name, { path: `/${name}`, backend: name === 'h2c' ? 'h2c' : 'app', retry: { attempts: 1, codes: [503] } }),
  );
  for (const { spec } of routes) spec.parentRefs.push({ name: 'secure' });
  const entries = [{ key: 'tenant', header: 'X-Tenant' }];
  const bytes = (name, tokens, onExhausted) =>
    policy('RateLimitDescriptor', name, name, {
      entries,
      limit: { tokens, per: '1s', burst: '1Mi' },
      hitsAddend: { format: '%BYTES_SENT%' },
      onExhausted,
    });
  const chat = [{ path: { type: 'RegularExpression', value: '.*/completions' } }];
  return [
    [
      secure,
      tlsSecret('edge', certificate('localhost')),
      routes,
      service('app', http1),
      service('h2c', h2c, { appProtocol: 'h2c' }),
    ],
    [bytes('stop', '10Ki', 'Stop'), bytes('pace', '4Mi', 'Pace')],
    policy('RateLimitDescriptor', 'llm', names, {
      matches: chat,
      entries,
      limit: { tokens: '1T', resets: 'Hour' },
      hitsAddend: { llm: {} },
    }),
    policy('RateLimitDescriptor', 'slots', names, { entries, limit: { concurrent: 5 } }),
    policy('InternalRedirectPolicy', 'handoff', names, { handoff: {}, allowRepeatedRoutes: true }),
    policy('CachePolicy', 'cache', names),
  ];
}

const cleanUps = [];
const t = { after: (cleanUp) => cleanUps.push(cleanUp) };
process.on('exit', () => cleanUps.map((cleanUp) => cleanUp()));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));

const [backends, redis, secure] = await Promise.all([startBackends(t), startRedis(t), freePort()]);
const flags = [
  '--redis',
  redis.url,
  '--access-log',
  'off',
  '--cache-memory',
  '64Mi',
  '--limit',
  'responseTimeout=1s,idleTimeout=2s',
];
const site = await runHopgate(t, resources(backends, secure), flags);
async function metrics() {
  const { text } = await site.admin('/metrics');
  return (name) => Number(new RegExp(`^${name} (\\S+)`, 'm').exec(text)[1]);
}

const end = performance.now() + minutes * 60_000;
const outcomes = {};
const running = Array.from({ length: CLIENTS }, async (_, i) => {
  const client = new SoakClient({ plain: site.port, secure });
  for (const step of stepsFrom(seed * CLIENTS + i)) {
    if (performance.now() > end) return client.close();
    const outcome = await client.take(step);
    outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
    await sleep(PAUSE_MS);
  }
});

const samples = [];
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
while (performance.now() < end) {
  await sleep(1000);
  samples.push((await metrics())('process_resident_memory_bytes') / MIB);
  if (samples.length % 60 === 0)
    console.log(`${samples.length} s: ${median(samples.slice(-60)).toFixed(0)} MiB`, JSON.stringify(outcomes));
}
await Promise.all(running);

const quarters = [0, 1, 2, 3].map((i) =>
  median(samples.slice((i * samples.length) / 4, ((i + 1) * samples.length) / 4)),
);
const total = Object.values(outcomes).reduce((sum, count) => sum + count);
console.log(`Seed ${seed}: ${total} requests, ${JSON.stringify(outcomes)}`);
console.log(`Resident memory by quarter: ${quarters.map((value) => value.toFixed(0)).join(', ')} MiB`);
await eventually(async () => {
  const read = await metrics();
  const left = [
    'active_requests',
    'upstream_active_requests',
    'open_connections',
    'replay_bytes',
    'uncaught_errors_total',
  ];
  for (const name of left) assert.equal(read(`hopgate_${name}`), 0, name);
});
assert.doesNotMatch(site.stdout + site.stderr, /"level":(?:50|60|"error"|"fatal")/);
assert.ok(outcomes[200] > total / 2, 'Most requests were served');
assert.ok(quarters[3] <= quarters[1] * MOST_GROWTH, 'Memory is flat');
process.exit(0);
