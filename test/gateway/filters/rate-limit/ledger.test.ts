import assert from 'node:assert/strict';
import { Writable } from 'node:stream';
import { describe, test } from 'node:test';
import { CreditConflict, dumpPage, restore } from '../../../../gateway/filters/rate-limit/records/index.ts';
import { startGateway } from '../../../support/gateway.ts';
import { startBackend } from '../../../support/http.ts';
import { backendPolicy, CREDENTIAL, policy, secret, service } from '../../../support/manifests.ts';
import { consume, limitedRoute, MIB, PATIENT, serveBytes } from '../../../support/rate-limit.ts';
import { asUser, documentedAcl, PERSISTENT, setUser, startCluster, startRedis } from '../../../support/redis.ts';
import { eventually } from '../../../support/wait.ts';
import { EVENTS, monthly, monthOf, NEW_YEAR, startBilled, startReceiver } from './billing.ts';

const DAY = 86_400_000;
const STATED = { format: '%REQ(x-cost)%' };
const becomes = (read, expected) => eventually(async () => assert.deepEqual(await read(), expected));

/** `/hold` is answered by the test, with the cost that it then states. */
function holdingBackend() {
  const held = [];
  const handler = (request, response) => (request.url === '/hold' ? held.push(response) : response.end());
  const next = () => eventually(() => held.shift() ?? false);
  return { handler, next };
}

async function underAcl(t, start) {
  const redis = await start(t);
  const { limits, cluster } = documentedAcl();
  await setUser(redis.primaries ?? [redis], [...limits, ...(redis.primaries ? cluster : [])]);
  return asUser(redis.url);
}

for (const start of [startRedis, startCluster]) {
  test(`${start.name}, with the manual's ACL: quota, credit, ledger, events, alerts and a backup agree`, async (t) => {
    const spec = { limit: monthly(10), hitsAddend: STATED, ledger: { alertAt: [100, 80], events: EVENTS } };
    const { call, credit, usage, ledger, receiver, edit, client } = await startBilled(
      t,
      await underAcl(t, start),
      spec,
      { pods: 2 },
    );
    assert.deepEqual(
      [await call('a', 7), await call('a', 1), await call('a', 3), await call('b,"x', 2)],
      [200, 200, 429, 200],
    );
    assert.deepEqual(
      [await credit('a', 5, 'order-1'), await credit('a', 5, 'order-1')],
      [{ added: true }, { added: false }],
    );
    await assert.rejects(credit('a', 6, 'order-1'), CreditConflict);
    await becomes(() => call('a', 3), 200);
    assert.deepEqual(await usage('a'), {
      key: 'a',
      entries: { tenant: 'a' },
      limit: 10,
      remaining: 4,
      spent: 11,
      credit: 4,
    });

    // Neither a reset nor a smaller plan touches the ledger or the credit, or repeats an alert.
    assert.equal((await usage('a', { reset: true })).remaining, 14);
    await becomes(() => call('a', 10), 200);
    await edit({ ...spec, limit: monthly(2) });
    await becomes(() => call('a', 4), 200);
    assert.equal(await call('a', 1), 429);
    const totals = { a: 25, 'b%2C%22x': 2 };
    assert.deepEqual(await ledger(), totals);
    await becomes(() => receiver.sums(), { a: 25, 'b,"x': 2 });
    assert.deepEqual(
      receiver.of('alert').map(({ subject, data }) => `${subject} ${data.percent}`),
      ['a 80', 'a 100'],
    );

    const records = [];
    let page = {};
    do {
      page = await dumpPage(client, 'default', page.cursor);
      records.push(...page.records);
    } while (page.cursor !== undefined);
    await credit('a', 9, 'order-2');
    await call('a', 1);
    assert.deepEqual(await restore(client, 'default', JSON.parse(JSON.stringify(records)), true), { kept: 0 });
    assert.deepEqual([await ledger(), (await usage('a')).remaining], [totals, 0]);
    await assert.rejects(restore(client, 'other', records, true), /not in the namespace other/);
  });
}

describe('events', () => {
  test('have what OpenMeter requires, wait for a receiver that is away for days, and never change', async (t) => {
    const redis = await startRedis(t, { settings: PERSISTENT });
    await redis.restart({ at: NEW_YEAR - DAY / 2 });
    const { call, receiver, pods, ledger } = await startBilled(t, redis.url, {
      limit: monthly(100),
      ledger: { events: EVENTS },
    });
    receiver.status = 500;
    await call('a');
    await eventually(() => receiver.heard.size === 1);
    await call('a');
    const backlog = pods[0].gateway.metrics.labelledGauges.get('hopgate_ledger_backlog_seconds');
    await becomes(() => Object.keys(backlog.read()), ['default/quota']);

    await redis.restart({ at: NEW_YEAR + 2 * DAY });
    await call('a');
    await becomes(() => ledger(monthOf(NEW_YEAR)), { a: 1 });
    receiver.status = 204;
    await becomes(() => receiver.sums(), { a: 3 });
    assert.deepEqual(
      receiver.sums(({ time }) => Date.parse(time) < NEW_YEAR),
      { a: 2 },
    );
    assert.deepEqual(await ledger(new Date(NEW_YEAR - DAY).toISOString().slice(0, 10)), { a: 2 });

    const { id, time, data, ...rest } = receiver.of('usage')[0];
    assert.match(`${id} ${time}`, /^\w{32} \d{4}-12-31T12:0\d:\d\d\.\d{3}Z$/);
    assert.deepEqual(data, { policy: 'default/quota', entries: { tenant: 'a' }, cost: 1, day: time.slice(0, 10) });
    assert.deepEqual(rest, {
      specversion: '1.0',
      source: 'hopgate.io/default/quota',
      type: 'io.hopgate.usage',
      subject: 'a',
      datacontenttype: 'application/json',
    });
    const { method, url, headers } = receiver.requests[0];
    assert.deepEqual(
      [method, url, headers['content-type']],
      ['POST', EVENTS.path, 'application/cloudevents-batch+json'],
    );
    await becomes(() => redis.client.keys('*:outbox:*'), []);
    await becomes(() => backlog.read(), {});
  });

  test("carry the credential of their Service's BackendPolicy, and wait while there is no such Service", async (t) => {
    const [redis, backend, receiver] = await Promise.all([startRedis(t), startBackend(t), startReceiver(t)]);
    const quota = policy('RateLimitDescriptor', 'q', [], {
      targetRefs: [{ kind: 'Gateway', name: 'edge' }],
      limit: monthly(9),
      ledger: { events: EVENTS },
    });
    const resources = [limitedRoute(backend.port, {}), quota];
    const { send, apply, metric } = await startGateway(t, resources, {
      redis: redis.url,
      rateLimiter: PATIENT,
      allowProblems: true,
    });
    assert.equal((await send('/')).status, 200);
    await eventually(() => metric('hopgate_ledger_event_failures_total') > 0);
    const credential = { secretRef: { name: 'token', key: 'token' }, prefix: 'Bearer ' };
    await apply([
      resources,
      service('billing', receiver.port),
      backendPolicy('billing', { credential }),
      secret('token', { token: 'om_1' }, CREDENTIAL),
    ]);
    await becomes(() => receiver.sums(), { 'default/q': 1 });
    assert.equal(receiver.requests[0].headers.authorization, 'Bearer om_1');
  });

  test('and alerts leave out what is only reserved, and what was used before they were turned on', async (t) => {
    const [redis, { handler, next }] = [await startRedis(t), holdingBackend()];
    const spec = {
      limit: monthly(100),
      hitsAddend: { format: '%RESP(x-cost)%', reserve: 90, fallback: 2 },
      ledger: {},
    };
    const { call, receiver, edit, ledger } = await startBilled(t, redis.url, spec, { handler });
    await call('a');
    await becomes(ledger, { a: 2 });
    await edit({ ...spec, ledger: { alertAt: [50], events: EVENTS } });
    const pending = call('a', 1, '/hold');
    const response = await next();
    assert.deepEqual(await ledger(), { a: 92 });
    await call('b');
    await becomes(() => receiver.sums(), { b: 2 });
    response.setHeader('X-Cost', 5).end();
    await pending;
    await becomes(() => receiver.sums(), { a: 5, b: 2 });
    assert.deepEqual([await ledger(), receiver.accepted.size], [{ a: 7, b: 2 }, 2]);
  });
});

describe('at the turn of a month', () => {
  test('credit carries over, and what a call of the old month did not use goes back to its day and its credit', async (t) => {
    const [redis, { handler, next }] = [await startRedis(t, { settings: PERSISTENT }), holdingBackend()];
    await redis.restart({ at: NEW_YEAR - 600_000 });
    const spec = { limit: monthly(10), hitsAddend: { format: '%RESP(x-cost)%', reserve: 30, fallback: 4 }, ledger: {} };
    const { call, credit, usage, ledger } = await startBilled(t, redis.url, spec, { handler });
    await credit('a', 100, 'x');
    const pending = call('a', 1, '/hold');
    const response = await next();
    await redis.restart({ at: NEW_YEAR + 1000 });
    await becomes(() => call('a'), 200);
    response.setHeader('X-Cost', 12).end();
    await pending;
    await becomes(() => Promise.all([ledger(monthOf(NEW_YEAR - 1)), ledger(monthOf(NEW_YEAR))]), [{ a: 12 }, { a: 4 }]);
    assert.partialDeepStrictEqual(await usage('a'), { spent: 4, credit: 98, remaining: 104 });
  });

  test('days older than keepDays go', async (t) => {
    const redis = await startRedis(t, { settings: PERSISTENT });
    const { call, ledger, credit } = await startBilled(t, redis.url, { limit: monthly(10), ledger: { keepDays: 2 } });
    await credit('a', 1, 'x');
    const totals = [];
    for (const day of [0, 2, 3]) {
      await redis.restart({ at: NEW_YEAR + day * DAY });
      await call('a');
      await becomes(() => ledger(new Date(NEW_YEAR + day * DAY).toISOString().slice(0, 10)), { a: 1 });
      totals.push((await ledger(monthOf(NEW_YEAR))).a);
    }
    assert.deepEqual(totals, [1, 2, 2]);
  });
});

describe('tokens: 0', () => {
  for (const limit of [monthly(0), { tokens: 0, per: '1s' }]) {
    test(`${JSON.stringify(limit)} is a suspension, and with credit a prepaid balance that remembers its debt`, async (t) => {
      const handler = (request, response) => response.setHeader('X-Cost', request.headers['x-cost']).end();
      const { url } = await startRedis(t);
      const { call, credit, usage, pods } = await startBilled(
        t,
        url,
        { limit, hitsAddend: { format: '%RESP(x-cost)%' } },
        { handler },
      );
      const { status, headers } = await pods[0].send('/', { headers: { 'x-tenant': 'a' } });
      assert.deepEqual([status, headers['retry-after'], headers['x-ratelimit-remaining']], [429, undefined, '0']);
      await credit('a', 5, 'first');
      await becomes(() => call('a', 8), 200);
      assert.equal(await call('a'), 429);
      await credit('a', 10, 'second');
      assert.partialDeepStrictEqual(await usage('a'), { limit: 0, spent: 8, credit: 7, remaining: 7 });
    });
  }

  test('a prepaid stream is cut where its credit ends', async (t) => {
    const spec = { limit: monthly(0), hitsAddend: { format: '%BYTES_SENT%' }, onExhausted: 'Stop', ledger: {} };
    const { open, credit, ledger } = await startBilled(t, (await startRedis(t)).url, spec, { handler: serveBytes });
    await credit('a', 3 * MIB, 'x');
    const { whole, bytes } = await consume(open('a', `/${8 * MIB}?chunked`));
    assert.ok(!whole && bytes <= 3 * MIB);
    await becomes(ledger, { a: 3 * MIB });
  });

  test('suspends a paced bucket too', async (t) => {
    const spec = { limit: { tokens: 0, per: '1s' }, hitsAddend: { format: '%BYTES_SENT%' }, onExhausted: 'Pace' };
    assert.equal(await (await startBilled(t, (await startRedis(t)).url, spec)).call('a'), 429);
  });
});

test('a log line names its charges, and a refusal its bucket, but never a credential', async (t) => {
  const lines = [];
  const output = new Writable({
    write: (chunk, _, done) => done(void lines.push(...String(chunk).trim().split('\n'))),
  });
  const options = { accessLog: true, telemetry: { output, env: {} } };
  const spec = { limit: monthly(3), hitsAddend: STATED };
  const { call, edit, pods } = await startBilled(t, (await startRedis(t)).url, spec, options);
  await call('acme', 3);
  await call('acme', 1);
  for (const source of [{ header: 'X-Api-Key' }, { queryParam: 'sig' }]) {
    await edit({ ...spec, entries: [{ key: 'k', ...source }] });
    await pods[0].send('/?sig=hunter2', { headers: { 'x-api-key': 'hunter2' } });
  }
  await eventually(() => lines.length === 4);
  const [paid, refused, ...hidden] = lines.map((line) => JSON.parse(line));
  const bucket = { descriptor: 'default/quota', bucket: 'acme' };
  assert.deepEqual([paid.charges, refused.charges, refused.refused_by], [[{ ...bucket, cost: 3 }], [], bucket]);
  for (const { charges } of hidden) assert.match(charges[0].bucket, /^#/);
  assert.doesNotMatch(lines.join(), /hunter2/);
});
