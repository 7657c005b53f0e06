import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ROOT, runHopgate, scratchFolder, spawnHopgate } from '../support/command.ts';
import { send, startBackend } from '../support/http.ts';
import { gateway, policy, route, service } from '../support/manifests.ts';
import { freePort } from '../support/ports.ts';
import { startRedis } from '../support/redis.ts';
import { eventually } from '../support/wait.ts';

for (const [workers, appProtocol] of [[1], [2], [1, 'kubernetes.io/h2c']]) {
  test(`${workers} of ${appProtocol ?? 'HTTP/1.1'}: a warm-up leaves no trace outside the process`, async (t) => {
    const [backend, collector, redis] = [await startBackend(t), await startBackend(t), await startRedis(t)];
    const other = service('other', backend.port);
    other[0].spec.ports[0].appProtocol = appProtocol;
    const limit = policy('RateLimitDescriptor', 'one', 'app', { limit: { tokens: 1, per: '1h' } });
    const resources = [route('app'), service('app', backend.port), route('other', { path: '/other' }), other, limit];
    const flags = ['--warm-up', '2s', '--workers', String(workers), '--redis', redis.url];
    const env = { HOPGATE_LOG_LEVEL: 'debug', OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${collector.port}` };
    const running = await runHopgate(t, resources, flags, { env });

    const counts = () => [...running.stderr.matchAll(/"requests":(\d+),"msg":"Warmed up"/g)].map(([, count]) => count);
    await eventually(() => assert.equal(counts().length, workers, running.stderr));
    assert.ok(counts().every((count) => count > 0));
    const { text } = await running.admin('/metrics');
    assert.doesNotMatch(text, /warm-up|^hopgate_(requests|sent_bytes|spans|rate_limit_decisions)_total\S* [1-9]/m);
    assert.deepEqual([backend.requests, await redis.client.keys('hopgate:rl:*one*')], [[], []]);
    assert.equal((await running.send('/')).status, 200);

    running.child.kill('SIGINT');
    await running.exited;
    assert.equal(running.stdout.trim().split('\n').length, 1);
    assert.ok(collector.requests.length <= 1);
  });
}

test('balances can be read as soon as requests are served, which is before the warm-up ends', async (t) => {
  const [backend, port, adminPort] = [await startBackend(t), await freePort(), await freePort()];
  const limit = policy('RateLimitDescriptor', 'calls', 'app', { limit: { tokens: 10, resets: 'Month' } });
  const file = join(scratchFolder(t), 'manifests.json');
  const listeners = [{ name: 'http', port, protocol: 'HTTP' }];
  writeFileSync(file, JSON.stringify([gateway(listeners), route('app'), service('app', backend.port), limit].flat()));
  spawnHopgate(t, ['run', '-f', file, '--admin', `127.0.0.1:${adminPort}`, '--warm-up', '1m']);
  await eventually(async () => assert.equal((await send(port, '/')).status, 200), { timeout: 90_000 });
  const balances = await send(adminPort, '/apis/metering.hopgate.io/v1alpha1/namespaces/default/balances/calls');
  assert.equal(balances.status, 200, balances.text);
});

test("each worker warms up on ports of its own, so that another's end resets none of its connections", async (t) => {
  const program = join(scratchFolder(t), 'ports.mjs');
  const source = (path) => JSON.stringify(join(ROOT, 'gateway', path));
  writeFileSync(
    program,
    `import cluster from 'node:cluster';
    import { DIRECT, warmUpConfig } from ${source('process/warm-up/config.ts')};
    import { LOOPBACK, startBackend } from ${source('process/warm-up/peers.ts')};
    import { Gateway } from ${source('server/gateway.ts')};
    if (cluster.isPrimary) for (const _ of [1, 2]) cluster.fork();
    else {
      const { port } = await startBackend();
      const gateway = new Gateway({ bind: LOOPBACK, bindPort: () => 0, accessLog: false });
      await gateway.apply([warmUpConfig(port)]);
      console.log('%s %s', String(port), String(gateway.boundPort(DIRECT)));
    }`,
  );
  const running = spawnHopgate(t, [], { command: [process.execPath, program] });
  await eventually(() => assert.match(running.stdout, /^(\d+ \d+\n){2}$/, running.stderr), { timeout: 90_000 });
  assert.equal(new Set(running.stdout.match(/\d+/g)).size, 4);
});
