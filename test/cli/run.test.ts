import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { sign } from '../../examples/custom-filter/signed-links.js';
import { ROOT, runHopgate, scratchFolder, spawnHopgate, whenServing } from '../support/command.ts';
import { send, startBackend } from '../support/http.ts';
import { connectHttp2, sendHttp2 } from '../support/http2.ts';
import { filteredRoute, gateway, policy, route, service } from '../support/manifests.ts';
import { freePort, replaceEach } from '../support/ports.ts';
import { connect } from '../support/raw.ts';
import { startRedis } from '../support/redis.ts';
import { eventually } from '../support/wait.ts';

test('it serves files, logs requests, reloads, and keeps the last good config', async (t) => {
  const backend = await startBackend(t);
  const resources = (path) => [route('app', { path }), service('app', backend.port)];
  const hopgate = await runHopgate(t, resources('/old'));
  assert.deepEqual([(await hopgate.send('/old')).status, (await hopgate.admin('/readyz')).status], [200, 200]);
  await eventually(() => assert.match(hopgate.stdout, /"\/old"/));

  hopgate.write(resources('/new'));
  await eventually(async () => (await hopgate.send('/new')).status === 200);
  writeFileSync(hopgate.file, '{"kind": "Li');
  await eventually(() => hopgate.stderr.includes('last good'));
  assert.deepEqual([(await hopgate.send('/old')).status, (await hopgate.send('/new')).status], [404, 200]);
  hopgate.child.kill('SIGINT');
  assert.equal(await hopgate.exited, 0);
});

test('on SIGTERM it serves on for the delay, tells clients to close, finishes, charges, flushes spans and exits 0', async (t) => {
  const held = [];
  const backend = await startBackend(t, ({ url }, response) =>
    url === '/held' ? held.push(response) : response.end(),
  );
  const exported = [];
  const collector = await startBackend(
    t,
    async (request, response) => exported.push(...(await request.toArray())) && response.end(),
  );
  const redis = await startRedis(t);
  const bytes = policy('RateLimitDescriptor', 'bytes', 'app', {
    limit: { tokens: 1000, per: '8760h' },
    hitsAddend: { format: '%BYTES_SENT%' },
  });
  const resources = [route('app'), service('app', backend.port), bytes];
  const flags = ['--redis', redis.url, '--otlp', `http://127.0.0.1:${collector.port}`, '--shutdown-delay', '4s'];
  const env = {
    OTEL_TRACES_SAMPLER: 'always_on',
    OTEL_BSP_SCHEDULE_DELAY: '600000',
    HOPGATE_REDIS_DEADLINE_MS: '30000',
  };
  const hopgate = await runHopgate(t, resources, flags, { env });

  const [http1, http2] = [await connect(t, hopgate.port), connectHttp2(t, hopgate.port)];
  const goaway = once(http2, 'goaway');
  http1.write('GET /held HTTP/1.1\r\nHost: a\r\n\r\n');
  const overHttp2 = sendHttp2(http2, { ':path': '/held' });
  await eventually(() => held.length === 2);

  hopgate.child.kill('SIGTERM');
  await eventually(async () => (await hopgate.admin('/readyz')).status === 503);
  assert.equal((await hopgate.send('/')).status, 200);
  await goaway;
  await assert.rejects(hopgate.send('/'), { code: 'ECONNREFUSED' });
  for (const response of held) response.end('a'.repeat(600));
  assert.match(await http1.ended, /Connection: close\r\n\r\na{600}$/);
  assert.equal((await overHttp2).text.length, 600);
  assert.equal(await hopgate.exited, 0);
  assert.ok(Buffer.concat(exported).includes('/held'));

  const successor = await runHopgate(t, resources, ['--redis', redis.url], { env });
  assert.equal((await successor.send('/')).status, 429);
});

for (const workers of ['1', '2']) {
  test(`requests that outlast the grace are cut off and counted, with --workers ${workers}`, async (t) => {
    const backend = await startBackend(t, ({ url }, response) => url === '/quick' && response.end());
    const flags = ['--shutdown-grace', '100ms', '--workers', workers];
    const env = { HOPGATE_LOG_LEVEL: 'warn' };
    const hopgate = await runHopgate(t, [route('app'), service('app', backend.port)], flags, { env });
    const idle = await connect(t, hopgate.port);
    idle.write('GET /quick HTTP/1.1\r\nHost: a\r\n\r\n');
    await eventually(() => hopgate.stdout.includes('/quick'));
    const cutOff = [1, 2, 3].map(() => assert.rejects(hopgate.send('/'), { code: 'ECONNRESET' }));
    await eventually(() => backend.requests.length === 4);
    hopgate.child.kill('SIGTERM');
    assert.equal((await Promise.all([hopgate.exited, ...cutOff]))[0], 0);
    assert.match(hopgate.stderr, /"cut":3,/);
  });
}

test('workers share one limit, one purge and one set of metrics, and a dead one is replaced', async (t) => {
  const module = join(scratchFolder(t), 'pid.mjs');
  writeFileSync(
    module,
    "export default { name: 'pid', create: (_, { reply }) => () => reply(200, String(process.pid)) };",
  );
  let version = 1;
  const backend = await startBackend(t, (_request, response) =>
    response.setHeader('Cache-Control', 'max-age=600').end(`v${version}`),
  );
  const resources = [
    [
      route('limited', { path: '/limited', backend: 'app' }),
      route('cached', { path: '/cached', backend: 'app' }),
      filteredRoute('app', 'pid'),
    ],
    [
      policy('RateLimitDescriptor', 'calls', 'limited', { limit: { tokens: 25, per: '8760h' } }),
      policy('CachePolicy', 'cache', 'cached'),
    ],
    service('app', backend.port),
  ];
  const hopgate = await runHopgate(t, resources, ['--workers', '2', '--filter', module]);
  const many = (path, count = 20) => Promise.all(Array.from({ length: count }, () => hopgate.send(path)));
  const answers = async (path) => [...new Set((await many(path)).map(({ text }) => text))];

  assert.equal((await many('/limited', 100)).filter(({ status }) => status === 200).length, 25);
  await eventually(async () =>
    assert.match((await hopgate.admin('/metrics')).text, /^hopgate_requests_total\{.*429.*\} 75$/m),
  );

  assert.deepEqual(await answers('/cached'), ['v1']);
  version = 2;
  await hopgate.admin('/cache/purge', {
    method: 'POST',
    body: JSON.stringify({ url: `http://127.0.0.1:${hopgate.port}/cached` }),
  });
  await eventually(async () => assert.deepEqual(await answers('/cached'), ['v2']));

  const bothWorkers = () =>
    eventually(() => answers('/').then((pids) => pids.length === 2 && pids), { timeout: 120_000, interval: 200 });
  const [victim, survivor] = await bothWorkers();
  process.kill(Number(victim), 'SIGKILL');
  await eventually(() => {
    try {
      return !process.kill(Number(victim), 0);
    } catch {
      return true;
    }
  });
  assert.ok((await bothWorkers()).includes(survivor));
  assert.equal((await hopgate.send('/limited')).status, 429);
  hopgate.child.kill('SIGTERM');
  assert.equal(await hopgate.exited, 0);
});

test("the example filter checks signed links, and another's stray error does not end the process", async (t) => {
  const [backend, port, folder] = [await startBackend(t), await freePort(), scratchFolder(t)];
  const example = join(ROOT, 'examples/custom-filter');
  writeFileSync(
    join(folder, 'example.yaml'),
    replaceEach(readFileSync(join(example, 'manifests.yaml'), 'utf8'), { 8080: port, 8000: backend.port }),
  );
  writeFileSync(
    join(folder, 'stray.yaml'),
    filteredRoute('stray', 'stray', { path: '/stray', backendRefs: [] })
      .map((item) => JSON.stringify(item))
      .join('\n---\n'),
  );
  writeFileSync(
    join(folder, 'stray.mjs'),
    "export default { name: 'stray', create: (_, { reply }) => () => Promise.reject(1) && reply(200) };",
  );
  const filters = ['--filter', join(example, 'signed-links.js'), '--filter', join(folder, 'stray.mjs')];
  await whenServing(spawnHopgate(t, ['run', '-f', folder, '--admin', '127.0.0.1:0', ...filters]));

  const link = (expires, signed = '/a') => `/a?expires=${expires}&signature=${sign('example', signed, expires)}`;
  const seen = [];
  for (const path of ['/stray', '/a', link(4e9, '/b'), link(1), link(4e9)]) seen.push((await send(port, path)).status);
  assert.deepEqual(seen, [200, 403, 403, 410, 200]);
  assert.deepEqual(
    backend.requests.map(({ url }) => url),
    ['/a'],
  );
});

test('what stops it from starting is one clear line', async (t) => {
  const [taken, file] = [(await startBackend(t)).port, join(scratchFolder(t), 'gateway.json')];
  writeFileSync(file, JSON.stringify(gateway([{ name: 'http', port: taken, protocol: 'HTTP' }])));
  for (const [flags, code, line] of [
    [[], 1, /port \d+: the port is in use/],
    [['--redis', `redis://:hunter2@127.0.0.1:${await freePort()}`], 1, /^(?!.*hunter2).*Redis/],
    [['--filter', 'missing.js'], 1, /missing.js cannot be loaded/],
    [['--workers', '0'], 2, /whole number from 1/],
    [['--limit', 'idle=1s'], 2, /idleTimeout/],
  ]) {
    const hopgate = spawnHopgate(t, ['run', '-f', file, '--admin', '127.0.0.1:0', ...flags]);
    assert.equal(await hopgate.exited, code, hopgate.stderr);
    assert.match(hopgate.stderr, line);
    assert.equal(hopgate.stderr.trim().split('\n').length, 1, hopgate.stderr);
  }
});

test("a switch's variable can turn it off, and other words are refused", async (t) => {
  const withVariable = (value) => runHopgate(t, [], [], { env: { HOPGATE_PROXY_PROTOCOL: value } });
  assert.equal((await (await withVariable('false')).send('/')).status, 404);
  await assert.rejects((await withVariable('true')).send('/'));
  await assert.rejects(withVariable('v2'), /HOPGATE_PROXY_PROTOCOL must be true or false, not "v2"/);
});
