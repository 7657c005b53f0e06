import assert from 'node:assert/strict';
import { test } from 'node:test';
import { SLOT_LIFE_MS } from '../../../../gateway/filters/rate-limit/stores/slots.ts';
import { runHopgate } from '../../../support/command.ts';
import { open } from '../../../support/http.ts';
import { holding, left, limitedRoute, PATIENT, startPods, tally } from '../../../support/rate-limit.ts';
import { eventually } from '../../../support/wait.ts';

const entries = [{ key: 'tenant', header: 'X-Tenant' }];
const as = (tenant) => ({ headers: { 'x-tenant': tenant } });
/** `/hold` stays in flight until its client leaves. */
const handler = (request, response) => (request.url === '/hold' ? response.write('.') : response.end());
const statuses = (responses) => tally(responses.map(({ statusCode }) => statusCode));
const hold = (count, openOne) =>
  Promise.all(Array.from({ length: count }, async (_, i) => (await openOne(i)).on('error', () => {})));

for (const store of ['memory', 'Redis', 'Sentinel', 'Cluster']) {
  test(`${store}: so many are in flight, a refused one is charged nothing, and any ending frees a slot`, async (t) => {
    const overrides = [{ entries: { tenant: 'big' }, limit: { concurrent: 6 } }];
    const specs = { slots: { entries, limit: { concurrent: 4 }, overrides }, calls: { entries, limit: holding(100) } };
    const { pod, spent } = await startPods(t, store, 3, specs, { handler });
    const held = await hold(20, (i) => pod(i).open('/hold', as('a')));
    assert.deepEqual(statuses(held), { 200: 4, 429: 16 });
    assert.deepEqual(statuses(await hold(20, (i) => pod(i).open('/hold', as('big')))), { 200: 6, 429: 14 });
    assert.deepEqual([await spent('slots', { tenant: 'a' }), await spent('calls', { tenant: 'a' })], [4, 4]);
    const { headers } = await pod(0).send('/', as('a'));
    assert.deepEqual([headers['retry-after'], left({ headers }).slots], ['1', 0]);
    assert.match(headers['ratelimit-policy'], /"slots";q=4;qu="concurrent-requests"/);

    held.find(({ statusCode }) => statusCode === 200).socket.resetAndDestroy();
    await eventually(async () => (await spent('slots', { tenant: 'a' })) === 3);
    for (let i = 0; i < 10; i++) assert.equal((await pod(0).send('/', as('a'))).status, 200);
  });
}

test('a request that another limit refuses holds no slot', async (t) => {
  const { pod, spent } = await startPods(t, 'Redis', 1, {
    slots: { limit: { concurrent: 1 } },
    calls: { limit: holding(1) },
  });
  await pod(0).send('/');
  for (let i = 0; i < 3; i++) assert.match((await pod(0).send('/')).text, /"calls" exceeded/);
  await eventually(async () => (await spent('slots')) === 0);
});

test("a killed pod's slots come free, while those of a live one outlast that time and a restart of Redis", async (t) => {
  const specs = { slots: { limit: { concurrent: 3 } } };
  const { pod, redis, spent } = await startPods(t, 'Redis', 1, specs, { handler });
  await hold(1, () => pod(0).open('/hold'));
  await redis.restart();
  await eventually(async () => (await spent('slots')) === 1);

  const env = { HOPGATE_REDIS_DEADLINE_MS: String(PATIENT.deadline) };
  const doomed = await runHopgate(t, limitedRoute(pod(0).backend.port, specs).slice(1), ['--redis', redis.url], {
    env,
  });
  assert.deepEqual(statuses(await hold(3, () => open(doomed.port, '/hold'))), { 200: 2, 429: 1 });
  doomed.child.kill('SIGKILL');
  assert.equal((await pod(0).send('/')).status, 429);
  await eventually(async () => (await spent('slots')) === 1, { timeout: 2 * SLOT_LIFE_MS, interval: 250 });
  assert.deepEqual(statuses(await hold(3, () => pod(0).open('/hold'))), { 200: 2, 429: 1 });
});

test('while Redis is away, onStoreFailure applies', async (t) => {
  const mode = (path, onStoreFailure) => ({
    matches: [{ path: { value: path } }],
    limit: { concurrent: 2 },
    onStoreFailure,
  });
  const { pod, redis } = await startPods(
    t,
    'Redis',
    1,
    { local: mode('/hold', 'Local'), deny: mode('/deny', 'Deny') },
    { handler },
  );
  await redis.kill();
  assert.deepEqual(statuses(await hold(5, () => pod(0).open('/hold'))), { 200: 2, 429: 3 });
  assert.equal((await pod(0).send('/deny')).status, 503);
});

test("a pod's workers share its slots", async (t) => {
  const specs = { slots: { limit: { concurrent: 3 } } };
  const { pod } = await startPods(t, 'memory', 1, {}, { handler });
  const { port } = await runHopgate(t, limitedRoute(pod(0).backend.port, specs).slice(1), ['--workers', '2']);
  assert.deepEqual(statuses(await hold(12, () => open(port, '/hold'))), { 200: 3, 429: 9 });
});
