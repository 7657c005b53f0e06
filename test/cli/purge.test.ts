import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { test } from 'node:test';
import { startAdmin } from '../../gateway/process/admin/server.ts';
import { runHopgate, scratchFolder, spawnHopgate } from '../support/command.ts';
import { startGateway } from '../support/gateway.ts';
import { startBackend } from '../support/http.ts';
import { gateway, policy, route, service } from '../support/manifests.ts';
import { freePort } from '../support/ports.ts';

function purge(...args) {
  return new Promise((resolve) => {
    const command = [join(import.meta.dirname, '../../cli/main.ts'), 'purge', ...args];
    execFile(process.execPath, command, (error, stdout, stderr) => resolve({ code: error?.code ?? 0, stdout, stderr }));
  });
}

test('purge --admin removes what a running gateway has cached', async (t) => {
  const origin = await startBackend(t, (_request, response) =>
    response.setHeader('Cache-Control', 'max-age=3600').end('ok'),
  );
  const served = await startGateway(t, [
    gateway(),
    service('app', origin.port),
    route('app'),
    policy('CachePolicy', 'all', 'app'),
  ]);
  const admin = await startAdmin('127.0.0.1', 0, { purge: (target) => served.gateway.purge(target) });
  t.after(() => admin.close());
  const fetchBoth = async () => {
    for (const path of ['/a', '/b']) await served.send(path, { headers: { host: 'shop.test' } });
  };

  await fetchBoth();
  const result = await purge('--url', 'http://shop.test/a', '--admin', `127.0.0.1:${admin.port}`);
  assert.deepEqual(result, { code: 0, stdout: 'Purged 1 object\n', stderr: '' });
  await fetchBoth();
  assert.deepEqual(
    origin.requests.map(({ url }) => url),
    ['/a', '/b', '/a'],
  );
});

test('purge --soft keeps the body, and has the next request revalidate it', async (t) => {
  const origin = await startBackend(t, ({ headers }, response) => {
    response
      .writeHead(headers['if-none-match'] ? 304 : 200, { 'Cache-Control': 'max-age=3600', ETag: '"1"' })
      .end('ok');
  });
  const served = await runHopgate(t, [service('app', origin.port), route('app'), policy('CachePolicy', 'all', 'app')]);
  await served.send('/a');
  const result = await purge('--soft', '--url', '/a', '--admin', `127.0.0.1:${served.adminPort}`);
  assert.deepEqual(result, { code: 0, stdout: 'Marked 1 object stale\n', stderr: '' });
  for (let i = 0; i < 2; i++) assert.equal((await served.send('/a')).text, 'ok');
  assert.deepEqual(
    origin.requests.map(({ headers }) => headers['if-none-match']),
    [undefined, '"1"'],
  );
});

test('purge says in one line what is wrong', async (t) => {
  const [nobody, stranger] = [await freePort(), (await startBackend(t)).port].map(
    (port) => `--admin=127.0.0.1:${port}`,
  );
  const cases = [
    [[nobody], 2, /one of --url, --prefix and --tag is required/],
    [[nobody, '--url=shop.test/a'], 2, /neither an http or https URL nor a path/],
    [[nobody, '--tag=a', '-n', 'shop'], 2, /cannot be used with/],
    [[nobody, '--tag=a'], 1, /Cannot reach the admin server at 127.0.0.1:\d+: ECONNREFUSED\n$/],
    [[stranger, '--tag=a'], 1, /is not a Hopgate admin server/],
  ];
  for (const [args, expected, message] of cases) {
    const { code, stderr } = await purge(...args);
    assert.match(stderr, message);
    assert.equal(code, expected, stderr);
  }
});

test('without a kubeconfig, a command for the cluster says so and names --admin', async (t) => {
  const env = { HOME: scratchFolder(t), KUBECONFIG: '' };
  const running = spawnHopgate(t, ['purge', '--tag=a', '-n', 'shop'], { env });
  assert.equal(await running.exited, 1);
  assert.match(running.stderr, /no kubeconfig.*--admin HOST:PORT\n$/);
});
