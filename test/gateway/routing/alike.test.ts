// Routes that are alike share what is compiled for them, and must share nothing else.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { compose } from '../../../gateway/engine/filter.ts';
import { startGateway } from '../../support/gateway.ts';
import { startBackend } from '../../support/http.ts';
import { gateway, policy, route, service } from '../../support/manifests.ts';
import { eventually } from '../../support/wait.ts';

const NAMES = ['a', 'b'];
const byHeader = (name, backendRefs) =>
  route(name, { rules: [{ matches: [{ headers: [{ name: 'x-route', value: name }] }], backendRefs }] });
const asking = (send) => async (name) => (await send('/same', { headers: { 'x-route': name } })).text;

test('the same parts compose to one handler, and others to another', () => {
  const [outer, inner, last] = [() => {}, () => {}, () => {}];
  const handler = compose([outer, inner], last);
  assert.equal(compose([outer, inner], last), handler);
  assert.notEqual(compose([inner, outer], last), handler);
  assert.notEqual(
    compose([outer, inner], () => {}),
    handler,
  );
});

test('two routes with one policy and one backend keep their own cache entries and counts', async (t) => {
  const backend = await startBackend(t, ({ headers }, response) => response.end(headers['x-route']));
  const { send, metric } = await startGateway(t, [
    gateway(),
    service('app', backend.port),
    NAMES.map((name) => byHeader(name, [{ name: 'app', port: 80 }])),
    policy('CachePolicy', 'cache', NAMES, { defaultTTL: '1h' }),
  ]);
  const ask = asking(send);
  for (const name of ['a', 'b', 'a', 'b', 'a']) assert.equal(await ask(name), name);
  assert.equal(backend.requests.length, 2);
  await eventually(() => metric('hopgate_requests_total') === 5);
  assert.deepEqual(
    NAMES.map((name) => metric('hopgate_route_requests_total', { route: `default/${name}` })),
    [3, 2],
  );
});

test('two routes with the same weights each keep the proportions when their requests alternate', async (t) => {
  const sides = ['left', 'right'];
  const backends = await Promise.all(sides.map((side) => startBackend(t, (_, response) => response.end(side))));
  const backendRefs = sides.map((name) => ({ name, port: 80 }));
  const { send } = await startGateway(t, [
    gateway(),
    sides.map((side, i) => service(side, backends[i].port)),
    NAMES.map((name) => byHeader(name, backendRefs)),
  ]);
  const ask = asking(send);
  const answers = [];
  for (const name of [...NAMES, ...NAMES]) answers.push(`${name} ${await ask(name)}`);
  assert.deepEqual(answers.sort(), ['a left', 'a right', 'b left', 'b right']);
});
