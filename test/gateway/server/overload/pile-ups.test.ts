// `npm run soak:cluster` runs every pile-up at full size. How much memory they take is for that, and for the soak.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { runHopgate, spawnHopgate } from '../../../support/command.ts';
import { route, service } from '../../../support/manifests.ts';
import { startBystander, startPileUp, startPileUpBackend } from '../../../support/pile-ups.ts';
import { eventually } from '../../../support/wait.ts';

for (const [name, holder, ...flags] of [
  ['slow readers over HTTP/1.1', 'sockets'],
  ['paused downloads over HTTP/2', 'writes'],
  ['stalled uploads over HTTP/2', 'windows'],
  ['half-sent heads over HTTP/1.1', 'heads', '--limit', 'headerTimeout=5m'],
]) {
  test(`${name}: memory runs short, a bystander is served, and all is given back`, async (t) => {
    const resources = [service('app', await startPileUpBackend(t)), route('app')];
    const site = await runHopgate(t, resources, ['--access-log', 'off', '--memory', '384Mi', ...flags]);
    const metric = async (series) => {
      const lines = (await site.admin('/metrics')).text.split('\n');
      return Number(lines.find((line) => line.startsWith(`hopgate_${series} `)).split(' ')[1]);
    };
    const held = () => metric(`memory_bytes{holder="${holder}"}`);
    const until = (check) => eventually(check, { timeout: 60_000, interval: 100 });
    assert.deepEqual([await metric('memory_budget_bytes'), await metric('memory_pressure')], [384 << 20, 0]);
    const target = { host: '127.0.0.1', port: site.port };
    const bystander = startBystander(t, { ...target, localAddress: '127.0.0.2' });

    const pileUp = await startPileUp(t, name, target, 0.3);
    await until(async () => (await metric('memory_pressure')) > 0 && (await held()) > 1 << 20);
    const { served } = bystander.seen;
    await until(() => bystander.seen.served > served + 30);
    assert.deepEqual((await bystander.stop()).failures, []);

    await pileUp.stop();
    await until(async () => (await metric('active_requests')) === 0 && (await metric('open_connections')) <= 1);
    await until(async () => (await metric('memory_bytes{holder="requests"}')) === 0);
    assert.equal(await metric('uncaught_errors_total'), 0);
  });
}

test('a budget that is too small for its workers is refused at the start', async (t) => {
  const command = spawnHopgate(t, ['run', '-f', 'examples/api-cache', '--memory', '200Mi', '--workers', '2']);
  assert.equal(await command.exited, 1);
  assert.match(command.stderr, /--memory is 200Mi, and 2 workers need at least 320Mi/);
});
