import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { runHopgate, scratchFolder, spawnHopgate } from '../support/command.ts';
import { echoServices, ingress } from '../support/ingress.ts';

test('run, check, explain and convert agree on an Ingress', async (t) => {
  const { services } = await echoServices(t, 'app');
  const app = ingress('app', 'a.test', ['Text /api(/|$)(.*) app http'], {
    'rewrite-target': '/$2',
    'proxy-buffering': 'on',
  });
  const folder = scratchFolder(t);
  const write = (name, text) => {
    writeFileSync(join(folder, name), text);
    return join(folder, name);
  };
  const file = write('all.json', JSON.stringify([services, app].flat(Infinity)));
  async function hopgate(...args) {
    const running = spawnHopgate(t, args);
    assert.equal(await running.exited, 0, running.stdout + running.stderr);
    return running;
  }
  const flags = ['--ingress-class', 'nginx'];
  const checked = await hopgate('check', '-f', file, ...flags);
  assert.match(checked.stdout, /Ingress default\/app: Accepted=True/);
  assert.match(checked.stdout, /all\.json:1: warning: .*proxy-buffering.*has no effect/);
  assert.match(
    (await hopgate('explain', '-f', file, ...flags, 'GET', 'http://a.test/API/a')).stdout,
    /ingress\.app-\w{8}/,
  );

  const { stdout, stderr } = await hopgate('convert', '-f', file, '--ingress-gateway', 'default/edge');
  assert.match(stderr, /proxy-buffering/);
  for (const [resources, more] of [
    [app, flags],
    [[], ['-f', write('converted.yaml', stdout)]],
  ]) {
    const running = await runHopgate(t, [services, resources], more);
    assert.equal((await running.send('/API/a?b', { headers: { Host: 'a.test' } })).text, 'app /a?b');
  }
});
