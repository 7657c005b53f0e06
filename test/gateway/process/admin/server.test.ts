import assert from 'node:assert/strict';
import { Socket } from 'node:net';
import { test } from 'node:test';
import { startAdmin } from '../../../../gateway/process/admin/server.ts';
import { snapshot } from '../../../../gateway/services/telemetry/snapshot.ts';
import { certificate, tlsSecret } from '../../../support/certificates.ts';
import { send } from '../../../support/http.ts';
import { gateway, policy, route, service } from '../../../support/manifests.ts';
import { startStory } from '../../services/telemetry/story.ts';

async function start(t, { options, purge } = {}) {
  const story = await startStory(t);
  const target = {
    healthy: () => true,
    ready: () => story.gateway.ready,
    configs: () => story.gateway.configs,
    metrics: async () => [snapshot(story.gateway.metrics)],
    purge: purge ?? ((what) => story.gateway.purge(what)),
  };
  const admin = await startAdmin('127.0.0.1', 0, target, options);
  t.after(() => admin.close());
  return {
    ...story,
    target,
    adminPort: admin.port,
    ask: (path, request) => send(admin.port, path, request),
    post: (body, headers) => send(admin.port, '/cache/purge', { method: 'POST', body, headers }),
  };
}

test('a gateway that shuts down is still healthy, but not ready', async (t) => {
  const { gateway, ask } = await start(t);
  const statuses = async () => [(await ask('/healthz')).status, (await ask('/readyz')).status];
  assert.deepEqual(await statuses(), [200, 200]);
  await gateway.close(0);
  assert.deepEqual(await statuses(), [200, 503]);
});

test('/metrics is in the text format of Prometheus', async (t) => {
  const { send, ask } = await start(t);
  await send('/download/a');
  const { headers, text } = await ask('/metrics');
  assert.match(headers['content-type'], /^text\/plain;.*version=0\.0\.4/);
  assert.match(text, /^hopgate_requests_total\{code="200"\} 1$/m);
});

test('/config leaves out keys, and values that may be secrets', async (t) => {
  const { apply, ask } = await start(t);
  const pair = certificate('a.test');
  const header = { name: 'X-Api-Key', value: 'hunter2' };
  await apply([
    gateway([{ name: 'https', port: 443, protocol: 'HTTPS', tls: { certificateRefs: [{ name: 'pair' }] } }]),
    tlsSecret('pair', pair),
    service('app', 1),
    route('app', {
      matches: [{ path: { type: 'PathPrefix', value: '/visible' }, headers: [header], queryParams: [header] }],
      filters: [{ type: 'RequestHeaderModifier', requestHeaderModifier: { set: [header] } }],
    }),
    policy('RateLimitDescriptor', 'keys', 'app', {
      entries: [{ key: 'caller', header: 'X-Api-Key' }],
      limit: { tokens: 1, per: '1s' },
      overrides: [{ entries: { caller: 'hunter2' }, limit: { tokens: 9, per: '1s' } }],
    }),
  ]);
  const { text } = await ask('/config');
  assert.doesNotMatch(text, /PRIVATE KEY|hunter2/);
  const [{ listeners, routes }] = JSON.parse(text);
  assert.deepEqual(Object.values(listeners)[0].tls.certificates, [{ certificate: pair.cert }]);
  const [rule] = Object.values(routes)[0].rules;
  assert.equal(rule.matches[0].path.value, '/visible');
  assert.equal(rule.policies.rateLimits[0].entries[0].key, 'caller');
});

test('a purge sends the next request to the store again', async (t) => {
  const { store, send, post } = await start(t);
  const download = () => send('/download/a', { headers: { host: 'shop.test' } });
  await download();
  await download();
  assert.equal(store.requests.length, 1);
  const { status, text } = await post('{"prefix": "http://shop.test/files/"}');
  assert.deepEqual([status, JSON.parse(text)], [200, { removed: 1 }]);
  await download();
  assert.equal(store.requests.length, 2);
});

test('a faulty purge is refused with the reason, and purges nothing', async (t) => {
  const purge = t.mock.fn();
  const { post } = await start(t, { purge });
  for (const [body, status, message] of [
    [undefined, 400, /exactly one of "url", "prefix" and "tag"/],
    ['null', 400, /exactly one of/],
    ['[]', 400, /exactly one of/],
    ['{"url": "http://a/", "tag": "b"}', 400, /exactly one of/],
    ['{"tags": "b"}', 400, /not "tags"/],
    ['{"tag": 1}', 400, /"tag" must be a string/],
    ['{"prefix": ""}', 400, /"prefix" must be a string of 1 to/],
    ['{"url": "files/a"}', 400, /"url": "files\/a" is neither an http or https URL nor a path/],
    ['tag=b', 400, /not JSON/],
    [JSON.stringify({ tag: 'b'.repeat(40_000) }), 413, /too large/],
  ]) {
    const response = await post(body);
    assert.equal(response.status, status, body);
    assert.match(JSON.parse(response.text).error, message);
  }
  assert.equal(purge.mock.callCount(), 0);
});

test('a purge that fails says why', async (t) => {
  const { post } = await start(t, { purge: () => Promise.reject(new Error('Redis is away')) });
  const { status, text } = await post('{"tag": "b"}');
  assert.deepEqual([status, JSON.parse(text)], [503, { error: 'Redis is away' }]);
});

test('a web page can neither purge nor read the config under its own name', async (t) => {
  const purge = t.mock.fn();
  const { ask, post } = await start(t, { purge });
  for (const headers of [{ origin: 'https://page.test' }, { origin: 'null' }, { 'sec-fetch-site': 'cross-site' }]) {
    assert.equal((await post('{"tag": "a=b"}', { 'content-type': 'text/plain', ...headers })).status, 403);
  }
  assert.equal(purge.mock.callCount(), 0);
  const browser = { 'user-agent': 'Mozilla/5.0' };
  assert.equal((await ask('/config', { headers: { ...browser, host: 'page.test:9901' } })).status, 403);
  assert.equal((await ask('/config', { headers: { ...browser, host: 'localhost:9901' } })).status, 200);
});

test('in a pod, only a loopback peer may purge or read the config', async (t) => {
  const { ask, post } = await start(t, { options: { localOnly: true } });
  assert.equal((await ask('/config')).status, 200);
  assert.equal((await post('{"tag": "b"}')).status, 200);

  // Tests stay on loopback, so the peer is made to look like another pod.
  t.mock.method(Socket.prototype, '_getpeername', () => ({ address: '10.1.2.3' }));
  for (const path of ['/config', '/CONFIG', '/config/']) assert.equal((await ask(path)).status, 403);
  assert.equal((await post('{"tag": "b"}')).status, 403);
  for (const path of ['/healthz', '/readyz', '/metrics']) assert.equal((await ask(path)).status, 200);
});

test('a wrong path or method says what there is', async (t) => {
  const { ask } = await start(t);
  const missing = await ask('/nothing');
  assert.equal(missing.status, 404);
  assert.match(missing.text, /\/healthz/);
  const { status, headers } = await ask('/cache/purge');
  assert.deepEqual([status, headers.allow], [405, 'POST']);
});

test('a route is found with a query, a final slash, or as a whole URL', async (t) => {
  const { ask } = await start(t);
  for (const path of ['/healthz?verbose', '/healthz/', 'http://pod:9901/healthz']) {
    assert.equal((await ask(path)).text, 'ok\n', path);
  }
});

test('a port that is taken is named', async (t) => {
  const { adminPort, target } = await start(t);
  await assert.rejects(startAdmin('127.0.0.1', adminPort, target), new RegExp(`127.0.0.1:${adminPort}: it is in use`));
});
