import assert from 'node:assert/strict';
import { createServer } from 'node:http';
import { test } from 'node:test';
import { z } from 'zod';
import { ROOT } from '../../../gateway/metering-api/group.ts';
import { OPERATIONS } from '../../../gateway/metering-api/index.ts';
import { adminMetering } from '../../../gateway/process/admin/metering.ts';
import { listen, send } from '../../support/http.ts';
import { apiAt, PLANS, startShop } from '../../support/metering.ts';
import { startRedis } from '../../support/redis.ts';

test('every operation answers as the OpenAPI document says', async (t) => {
  const pod = await startShop(t, await startRedis(t), { limit: PLANS });
  const { paths } = JSON.parse((await send(pod.adminPort, `/openapi/v3${ROOT}`)).text);
  const called = new Set();
  async function call(method, template, values = {}, body, query = '') {
    const described = paths[`${ROOT}/namespaces/{namespace}/${template}`][method.toLowerCase()];
    const fits = ({ content }, value) =>
      z.fromJSONSchema(content['application/json'].schema, { defaultTarget: 'openapi-3.0' }).parse(value);
    if (body) fits(described.requestBody, body);
    const answer = await pod.api.call(method, template.replace(/\{(\w+)\}/g, (_, name) => values[name]) + query, body);
    assert.ok(described.responses[answer.status], `${described.operationId}: ${answer.body.message}`);
    fits(described.responses[answer.status], answer.body);
    called.add(described.operationId);
    return answer.body;
  }
  const names = { name: 'acme', policy: 'calls' };
  const entries = { account: 'acme' };
  await call('POST', 'accounts', names, { name: 'acme', claims: { plan: 'free', region: 'eu' } });
  const { key, id } = await call('POST', 'accounts/{name}/keys', names, { expiresAt: '2999-01-01T00:00:00+01:00' });
  const changed = await call('PATCH', 'accounts/{name}', names, { claims: { region: null, plan: 'pro' } });
  assert.deepEqual([changed.claims, changed.keys[0].expiresAt], [{ plan: 'pro' }, '2998-12-31T23:00:00.000Z']);
  assert.deepEqual(await call('GET', 'accounts/{name}', names), changed);
  assert.deepEqual(await call('GET', 'accounts'), { accounts: [changed] });
  assert.equal(await pod.as(key), 'acme pro');

  const brief = ({ buckets }) => buckets.map(({ spent, limit, credit = 0 }) => [spent, limit, credit]);
  assert.deepEqual(brief(await call('GET', 'balances/{policy}', names)), [[1, 1000, 0]]);
  const payment = { entries, amount: 7, id: 'payment' };
  assert.equal((await call('POST', 'balances/{policy}/credit', names, payment)).added, true);
  assert.equal((await call('POST', 'balances/{policy}/credit', names, payment)).added, false);
  assert.equal((await pod.api.call('POST', 'balances/calls/credit', { ...payment, amount: 8 })).status, 409);
  assert.deepEqual(brief(await call('POST', 'balances/{policy}/lookup', names, { entries })), [[1, 1000, 7]]);
  assert.deepEqual(brief(await call('POST', 'balances/{policy}/reset', names, { entries })), [[0, 1000, 7]]);
  const month = `?period=${new Date().toISOString().slice(0, 7)}`;
  assert.deepEqual(await call('GET', 'ledgers/{policy}', names, undefined, month), {
    buckets: [{ key: 'acme', entries, spent: 1 }],
  });
  const { records } = await call('GET', 'backups');
  assert.deepEqual(await call('POST', 'backups', names, { records }), { kept: 0 });
  await call('DELETE', 'accounts/{name}/keys/{id}', { ...names, id });
  await call('DELETE', 'accounts/{name}/keys', names);
  await call('DELETE', 'accounts/{name}', names);
  assert.deepEqual([...called].sort(), OPERATIONS.map(({ id }) => id).sort());
});

test('calls that change one account at once lose nothing, and a listing comes in pages', async (t) => {
  const { api, as } = await startShop(t, await startRedis(t));
  const many = (count, make) => Promise.all(Array.from({ length: count }, (_, i) => make(i)));
  const made = await many(10, () => api.call('POST', 'accounts', { name: 'a' }));
  assert.deepEqual(made.map(({ status }) => status).sort(), [201, ...Array(9).fill(409)]);
  const [issued] = await Promise.all([
    many(32, () => api.must('POST', 'accounts/a/keys')),
    many(20, (i) => api.must('PATCH', 'accounts/a', { claims: { [`c${i}`]: 'x' } })),
  ]);
  for (const { key } of issued) assert.equal(await as(key), 'a undefined');
  assert.equal(Object.keys((await api.must('GET', 'accounts/a')).claims).length, 20);
  assert.match((await api.call('POST', 'accounts/a/keys')).body.message, /may have 32 keys/);

  for (const name of ['d@example.com', 'c', 'b|1']) await api.must('POST', 'accounts', { name });
  const pages = [];
  for (let next = ''; next !== undefined; ) {
    const page = await api.must('GET', `accounts?limit=2${next && `&continue=${encodeURIComponent(next)}`}`);
    pages.push(...page.accounts.map(({ name }) => name));
    next = page.continue;
  }
  assert.deepEqual(pages, ['a', 'b|1', 'c', 'd@example.com']);
});

test('bad input names its cause, and changes nothing', async (t) => {
  const pod = await startShop(t, await startRedis(t), { limit: PLANS });
  const account = await pod.api.must('POST', 'accounts', '\ufeff{"name": "acme"}\r\n');
  const credit = { entries: { account: 'acme' }, id: 'a' };
  const tooMany = Object.fromEntries(Array.from({ length: 33 }, (_, i) => [`c${i}`, '']));
  for (const [status, message, ...call] of [
    [400, /name: must be up to 128/, 'POST', 'accounts', { name: 'a}b' }],
    [400, /name: must be up to 128/, 'GET', 'accounts/a%0Ab'],
    [400, /decode/, 'GET', 'accounts/%ff'],
    [400, /claims.sub: is the account's name/, 'PATCH', 'accounts/acme', { claims: { sub: 'root' } }],
    [400, /claims.plan: .*string/, 'PATCH', 'accounts/acme', { claims: { plan: 1 } }],
    [400, /at most 32/, 'PATCH', 'accounts/acme', { claims: tooMany }],
    [400, /Unrecognized key: "claim"/, 'PATCH', 'accounts/acme', { claim: {} }],
    [400, /^The body is not a JSON object$/, 'PATCH', 'accounts/acme', 'sk-secret'],
    [413, /at most 65536 bytes/, 'PATCH', 'accounts/acme', { claims: { a: 'x'.repeat(70_000) } }],
    [400, /expiresAt: must be in the future/, 'POST', 'accounts/acme/keys', { expiresAt: '2020-01-01T00:00:00Z' }],
    [400, /expiresAt/, 'POST', 'accounts/acme/keys', { expiresAt: '2999-02-30T00:00:00Z' }],
    [404, /no account shop\/none/, 'POST', 'accounts/none/keys'],
    [404, /no account shop\/none/, 'PATCH', 'accounts/none', { suspended: true }],
    [404, /no key with the id/, 'DELETE', `accounts/acme/keys/${'0'.repeat(16)}`],
    [404, /no such method and path/, 'DELETE', 'accounts/acme/keys/'],
    [400, /amount/, 'POST', 'balances/calls/credit', { ...credit, amount: -1 }],
    [400, /amount/, 'POST', 'balances/calls/credit', { ...credit, amount: 0.5 }],
    [400, /account/, 'POST', 'balances/calls/credit', { amount: 1, id: 'a' }],
    [400, /RateLimitDescriptor shop\/none/, 'GET', 'balances/none'],
    [400, /period/, 'GET', 'ledgers/calls?period=12/2026'],
    [400, /2026-13|month/, 'GET', 'ledgers/calls?period=2026-13'],
    [400, /continue|cursor/, 'GET', 'backups?continue=buckets:x'],
    [400, /records.0/, 'POST', 'backups', { records: [{ account: { name: 'acme' } }] }],
  ]) {
    const answer = await pod.api.call(...call);
    assert.equal(answer.status, status, `${call[1]}: ${answer.body.message}`);
    assert.match(answer.body.message, message);
  }
  assert.match((await apiAt(pod.adminPort, 'a%7Db').call('GET', 'accounts')).body.message, /namespace: must be/);
  assert.deepEqual(await pod.api.must('GET', 'accounts'), { accounts: [account] });
});

test('the admin server keeps out web pages, other hosts without its token, and everyone in a pod', async (t) => {
  const redis = await startRedis(t);
  const { gateway } = await startShop(t, redis, { limit: PLANS });
  const target = { configs: () => gateway.configs, usage: (query) => gateway.usage(query) };
  /** The statuses of reading balances and of listing accounts. */
  async function statuses(options, { remoteAddress, headers } = {}) {
    const metering = adminMetering(target, { redis: redis.url, ...options });
    t.after(metering.close);
    const server = await listen(t, createServer(metering.serve));
    if (remoteAddress)
      server.on('connection', (socket) => Object.defineProperty(socket, 'remoteAddress', { value: remoteAddress }));
    const get = async (path) => (await apiAt(server.port).call('GET', path, undefined, { headers })).status;
    return [await get('balances/calls'), await get('accounts')];
  }
  const remoteAddress = '192.0.2.1';
  const bearer = (token) => ({ remoteAddress, headers: { authorization: `Bearer ${token}` } });
  assert.deepEqual(await statuses({}), [200, 200]);
  assert.deepEqual(await statuses({}, { headers: { origin: 'http://a.test' } }), [403, 403]);
  assert.deepEqual(await statuses({}, { headers: { host: 'a.test', 'user-agent': 'Mozilla/5.0' } }), [403, 403]);
  assert.deepEqual(await statuses({}, { headers: { host: 'a.test' } }), [200, 403]);
  assert.deepEqual(await statuses({}, { remoteAddress }), [200, 403]);
  assert.deepEqual(await statuses({ token: 'right' }), [200, 403]);
  assert.deepEqual(await statuses({ token: 'right' }, bearer('wrong')), [200, 403]);
  assert.deepEqual(await statuses({ token: 'right' }, bearer('right')), [200, 200]);
  assert.deepEqual(await statuses({ localOnly: true }), [200, 403]);
  assert.deepEqual(await statuses({ localOnly: true }, { remoteAddress }), [403, 403]);
});
