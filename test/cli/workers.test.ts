import assert from 'node:assert/strict';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { MAX_ACCEPTED } from '../../gateway/process/workers/accept-queue.ts';
import { runHopgate, scratchFolder, spawnHopgate } from '../support/command.ts';
import { filteredRoute, gateway, policy, secret, service } from '../support/manifests.ts';
import { freePort } from '../support/ports.ts';
import { eventually } from '../support/wait.ts';

/** It answers with its process id. SIGUSR2 sends the worker into a loop, as does loading while the file `stuck` exists. */
function faultyFilter(t) {
  const folder = scratchFolder(t);
  const [module, stuck, looping] = ['pid.mjs', 'stuck', 'looping'].map((name) => join(folder, name));
  writeFileSync(
    module,
    `import { existsSync, writeFileSync } from 'node:fs';
    function loop() {
      writeFileSync(${JSON.stringify(looping)}, '');
      for (const end = Date.now() + 120_000; Date.now() < end; );
    }
    process.on('SIGUSR2', loop);
    console.error('loading in ' + process.pid);
    if (existsSync(${JSON.stringify(stuck)})) await new Promise(() => {});
    export default { name: 'pid', create: (_, { reply }) => () => reply(200, String(process.pid)) };`,
  );
  return { flags: ['--workers', '2', '--warm-up', '0s', '--filter', module], stuck, looping };
}

const resources = (key) => [
  filteredRoute('app', 'pid'),
  service('app', 1),
  secret('keys', { acme: key }),
  policy('AccessPolicy', 'keys', 'app', { apiKeys: { secretRefs: [{ name: 'keys' }] } }),
  policy('RateLimitDescriptor', 'calls', 'app', { limit: { tokens: 1_000_000, per: '1h' } }),
];
const [OLD_KEY, NEW_KEY] = ['old-key-0123456789abcdef', 'new-key-0123456789abcdef'];
const patiently = (check) => eventually(check, { timeout: 90_000, interval: 100 });
const loaded = ({ stderr }) => [...stderr.matchAll(/^loading in (\d+)$/gm)].map(([, pid]) => Number(pid));

function isGone(pid) {
  try {
    return !process.kill(pid, 0);
  } catch {
    return true;
  }
}

async function runWorkers(t) {
  const filter = faultyFilter(t);
  const hopgate = await runHopgate(t, resources(OLD_KEY), filter.flags, { env: { HOPGATE_LOG_LEVEL: 'info' } });
  const stopped = [];
  // A stopped worker would outlive a test that fails.
  t.after(() => stopped.every(isGone) || stopped.map((pid) => isGone(pid) || process.kill(pid, 'SIGKILL')));
  const ask = (key) => hopgate.send('/', { headers: { 'x-api-key': key } });
  const servingPids = (key) =>
    patiently(async () => {
      const answers = await Promise.all(Array.from({ length: 8 }, () => ask(key)));
      for (const { status, text } of answers) assert.equal(status, 200, text);
      const pids = [...new Set(answers.map(({ text }) => Number(text)))];
      return pids.length === 2 && pids;
    });
  const probes = () => Promise.all(['/healthz', '/readyz'].map(async (path) => (await hopgate.admin(path)).status));
  const hang = {
    stopped: (pid) => stopped.push(pid) && process.kill(pid, 'SIGSTOP'),
    'in a busy loop': (pid) => process.kill(pid, 'SIGUSR2') && patiently(() => existsSync(filter.looping)),
  };
  return { hopgate, filter, ask, servingPids, probes, hang, pids: await servingPids(OLD_KEY) };
}

// They mostly wait for the same ten seconds.
describe('with two workers', { concurrency: 3 }, () => {
  for (const how of ['stopped', 'in a busy loop']) {
    test(`one that is ${how} holds up no call, and is replaced by one with the latest config`, async (t) => {
      const { hopgate, ask, servingPids, probes, hang, pids } = await runWorkers(t);
      const [victim, survivor] = pids;
      const served = async () =>
        /^hopgate_requests_total\{.*"200".*\} (\d+)$/m.exec((await hopgate.admin('/metrics')).text)[1];
      const before = await served();
      await hang[how](victim);

      const post = (path, body) => hopgate.admin(path, { method: 'POST', body: JSON.stringify(body) });
      const [after, ...answers] = await Promise.all([
        served(),
        hopgate.admin('/status'),
        post('/usage', { policy: 'default/calls' }),
        post('/cache/purge', { prefix: '/' }),
      ]);
      assert.equal(isGone(victim), false, 'The answers did not wait for its end');
      assert.deepEqual([after, answers.map(({ status }) => status)], [before, [200, 200, 200]]);
      assert.deepEqual(await probes(), [200, 200]);

      // One of these is handed to the worker that hangs, and must end with it.
      const caught = Promise.allSettled(Array.from({ length: 4 }, () => ask(OLD_KEY)));
      hopgate.write(resources(NEW_KEY));
      assert.equal((await caught).filter(({ status }) => status === 'rejected').length, 1);
      const now = await servingPids(NEW_KEY);
      assert.ok(now.includes(survivor) && isGone(victim));
      for (let i = 0; i < 4; i++) assert.equal((await ask(OLD_KEY)).status, 401);
      assert.ok(
        loaded(hopgate).every((pid) => pid !== hopgate.child.pid),
        'The primary loads no filter',
      );
      assert.match(hopgate.stderr, new RegExp(`"pid":${victim},.*A worker hangs`));
    });
  }

  test('what one has counted stays in the sums after it is replaced', async (t) => {
    const { hopgate, pids } = await runWorkers(t);
    const counts = async () =>
      (await hopgate.admin('/metrics')).text
        .match(/^hopgate_request(s_total|_duration_seconds_(bucket|count)).*/gm)
        .sort();
    const before = await counts();
    process.kill(pids[0], 'SIGKILL');
    await patiently(() => loaded(hopgate).length === 3);
    assert.deepEqual(await counts(), before);
  });

  test('the connections that wait for them are bounded', async (t) => {
    const { hopgate, hang, pids } = await runWorkers(t);
    const open = () => {
      const socket = connect(hopgate.port, '127.0.0.1').on('error', () => {});
      t.after(() => socket.destroy());
      return socket;
    };
    const refused = async () =>
      /^hopgate_connections_refused_total (\d+)$/m.exec((await hopgate.admin('/metrics')).text)[1];
    for (const pid of pids) hang.stopped(pid);
    const flood = Array.from({ length: MAX_ACCEPTED + 50 }, () => open());
    await patiently(() => flood.some(({ destroyed }) => destroyed));
    assert.ok(Number(await refused()) > 0);
  });

  test('SIGTERM ends the command although one hangs', async (t) => {
    const { hopgate, hang, pids } = await runWorkers(t);
    hang.stopped(pids[0]);
    hopgate.child.kill('SIGTERM');
    assert.equal(await hopgate.exited, 0);
  });

  test('the probes fail while both hang or are dead, and pass again afterwards', async (t) => {
    const { hopgate, filter, servingPids, probes, hang, pids } = await runWorkers(t);
    const expectProbes = (status) => patiently(async () => assert.deepEqual(await probes(), [status, status]));
    for (const pid of pids) hang.stopped(pid);
    await expectProbes(503);
    for (const pid of pids) process.kill(pid, 'SIGCONT');
    await expectProbes(200);
    assert.deepEqual((await servingPids(OLD_KEY)).sort(), pids.sort(), 'A short pause costs no worker');

    writeFileSync(filter.stuck, '');
    for (const pid of pids) process.kill(pid, 'SIGKILL');
    await patiently(() => loaded(hopgate).length === 4);
    assert.deepEqual(await probes(), [503, 503]);
    assert.equal((await hopgate.admin('/metrics')).status, 200);
    // Replacements that never start hold up no config.
    hopgate.write(resources(NEW_KEY));
    await patiently(() => hopgate.stderr.match(/^Serving /gm).length === 2);

    rmSync(filter.stuck);
    for (const pid of loaded(hopgate).slice(2)) process.kill(pid, 'SIGKILL');
    await expectProbes(200);
    await servingPids(NEW_KEY);
  });

  test('SIGTERM ends a command whose workers never start', async (t) => {
    const [filter, file] = [faultyFilter(t), join(scratchFolder(t), 'gateway.json')];
    writeFileSync(filter.stuck, '');
    writeFileSync(file, JSON.stringify(gateway([{ name: 'http', port: await freePort(), protocol: 'HTTP' }])));
    const hopgate = spawnHopgate(t, ['run', '-f', file, '--admin', '127.0.0.1:0', ...filter.flags]);
    await patiently(() => loaded(hopgate).length === 2);
    hopgate.child.kill('SIGTERM');
    assert.equal(await hopgate.exited, 0);
  });
});
