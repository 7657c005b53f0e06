import assert from 'node:assert/strict';
import { hash } from 'node:crypto';
import { test } from 'node:test';
import { log } from '../../../../gateway/services/log.ts';
import { runHopgate } from '../../../support/command.ts';
import { filteredRoute, route, service } from '../../../support/manifests.ts';
import { eventually } from '../../../support/wait.ts';
import { startCollector } from '../../services/telemetry/collector.ts';
import { capture } from '../../services/telemetry/story.ts';
import { answer, handoff, redirectPolicy, startScripted } from '../redirect/site.ts';
import {
  ALICE,
  access,
  bearer,
  CREDENTIAL,
  KEYS,
  onGateway,
  secret,
  sentTo,
  signer,
  startGuarded,
  trusting,
} from './site.ts';

const key = signer('key');
const SPEC = { ...KEYS, ...CREDENTIAL };

test("the credential replaces the client's and the route's, on every attempt, and changes with its Secret", async (t) => {
  const filters = [
    { type: 'RequestHeaderModifier', requestHeaderModifier: { add: [{ name: 'Authorization', value: 'route' }] } },
  ];
  const rule = { backendRefs: [{ name: 'app', port: 80, filters }], retry: { attempts: 1, codes: [503] } };
  const site = await startGuarded(t, SPEC, { routes: [route('app', rule)] });
  site.app.handle = (request, response) => answer(site.app.requests.length === 1 ? 503 : 200)(request, response);
  assert.equal(await site.ask({ ...ALICE, authorization: 'Bearer mine' }), '200');
  await site.edit({ token: 'sk-rotated' });
  await site.ask(ALICE);
  assert.deepEqual(
    site.app.requests.map(({ message }) => message.headersDistinct.authorization),
    [['Bearer sk-provider'], ['Bearer sk-provider'], ['Bearer sk-rotated']],
  );
});

test('it reaches no filter, mirror or later hop, and no request that the backend would echo', async (t) => {
  const seen = [];
  const spy = () => async (request, next) => {
    const response = await next(request);
    seen.push([...request.headers]);
    return response;
  };
  const mirror = await startScripted(t, answer(200));
  const [app, configMap] = filteredRoute('app', 'spy');
  const [rule] = app.spec.rules;
  rule.filters.push({ type: 'RequestMirror', requestMirror: { backendRef: { name: 'mirror', port: 80 } } });
  rule.backendRefs[0].filters = rule.filters;
  const routes = [app, configMap, route('vault', { path: '/vault', backend: 'store', internal: true })];
  const more = [service('mirror', mirror.port), redirectPolicy('app', { handoff: {}, forwardCredentials: true })];
  const site = await startGuarded(t, SPEC, { routes, more, filters: [{ name: 'spy', create: spy }] });
  site.app.handle = handoff('/vault/a');
  assert.equal((await site.send('/', { headers: ALICE })).text, 'stored');
  await eventually(() => mirror.requests.length === 2);
  assert.deepEqual([site.app.last().headers.authorization, seen.length], ['Bearer sk-provider', 2]);
  assert.doesNotMatch(JSON.stringify(seen) + sentTo(mirror, site.store), /sk-provider|key-of/);

  await site.ask(ALICE, '/', { method: 'TRACE' });
  assert.deepEqual([site.app.last().method, site.app.last().headers.authorization], ['TRACE', undefined]);
});

test("a Gateway's credential goes only to routes of its own namespace", async (t) => {
  const more = ({ store }) => [
    onGateway(SPEC),
    service('tenant/store', store.port),
    route('tenant/store', { path: '/tenant' }),
  ];
  const site = await startGuarded(t, undefined, { more });
  for (const path of ['/', '/tenant']) assert.equal(await site.ask(ALICE, path), '200');
  assert.deepEqual(
    [site.app.last().headers.authorization, site.store.last().headers.authorization],
    ['Bearer sk-provider', undefined],
  );
});

test('the log and the trace name the caller, and neither they nor the admin server show a secret', async (t) => {
  const [app, collector] = [await startScripted(t, answer(200)), await startCollector(t)];
  const secrets = [secret('keys', { alice: 'key-of-alice' }), secret('provider', { token: 'sk-provider' })];
  const jwt = { issuer: 'a', jwksUri: `http://127.0.0.1:${app.port}/keys?token=hunter2` };
  const resources = [route('app'), service('app', app.port), secrets, access('app', { ...SPEC, jwt })];
  const hopgate = await runHopgate(t, resources, ['--otlp', collector.url], { env: { HOPGATE_LOG_LEVEL: 'debug' } });
  assert.equal((await hopgate.send('/', { headers: ALICE })).status, 200);
  assert.equal((await hopgate.send('/', { headers: { 'x-api-key': 'key-of-nobody' } })).status, 401);
  assert.equal((await hopgate.send('/', { headers: bearer(key.token()) })).status, 503);

  const lines = () => hopgate.stdout.split('\n').slice(0, -1);
  await eventually(() => lines().length === 3 && collector.spans.filter(({ kind }) => kind === 'server').length === 3);
  const [allowed, refused] = lines().map((line) => JSON.parse(line));
  assert.deepEqual(allowed.identity, { policy: 'default/app', method: 'api_key', sub: 'alice' });
  assert.equal(allowed.hops[0].access, 'allowed');
  assert.deepEqual(
    [refused.identity, refused.cause, refused.hops[0].access],
    [undefined, 'api_key_invalid', 'api_key_invalid'],
  );
  assert.partialDeepStrictEqual(await collector.tree(allowed.trace_id), {
    attributes: {
      'enduser.id': 'alice',
      'hopgate.identity.policy': 'default/app',
      'hopgate.identity.method': 'api_key',
    },
    children: [{ attributes: { 'hopgate.access.policy': 'default/app', 'hopgate.access.outcome': 'allowed' } }],
  });

  const [config, metrics] = [(await hopgate.admin('/config')).text, (await hopgate.admin('/metrics')).text];
  assert.match(config, /backendCredential/);
  const shown = [
    config,
    metrics,
    hopgate.stdout,
    hopgate.stderr,
    JSON.stringify(collector.spans.map(({ attributes }) => attributes)),
  ];
  assert.doesNotMatch(shown.join(), new RegExp(`sk-provider|key-of|hunter2|${hash('sha256', 'key-of-alice')}`));
});

test('a log format can name a claim, and not the header of the API key', async (t) => {
  const output = capture();
  const env = { HOPGATE_ACCESS_LOG_FORMAT: '%CLAIM(sub)% %CLAIM(org.name)% %REQ(x-caller)%' };
  const spec = { apiKeys: { ...KEYS.apiKeys, header: 'X-Caller' }, ...trusting(key) };
  const site = await startGuarded(t, spec, { accessLog: true, telemetry: { output, env } });
  await site.ask({ 'x-caller': 'key-of-bob' });
  await site.ask(bearer(key.token({ org: { name: 'a\nb' } })));
  await eventually(() => output.lines().length === 2);
  assert.deepEqual(output.lines(), ['bob - REDACTED', 'carol a\\nb REDACTED']);
});

test("a filter reads the identity, and cannot change it for the caller's later requests", async (t) => {
  const create =
    (_options, { reply }) =>
    ({ exchange }) => {
      const changes = [() => (exchange.identity = undefined), () => exchange.identity.claims.roles.push('admin')];
      for (const change of changes) assert.throws(change, TypeError);
      return reply(200, JSON.stringify(exchange.identity));
    };
  const site = await startGuarded(t, trusting(key), {
    routes: filteredRoute('app', 'who'),
    filters: [{ name: 'who', create }],
  });
  const { text } = await site.send('/', { headers: bearer(key.token({ roles: ['user'] })) });
  assert.partialDeepStrictEqual(JSON.parse(text), {
    policy: 'default/app',
    method: 'jwt',
    claims: { sub: 'carol', roles: ['user'] },
  });
});

test("a filter's complaint about an option from a Secret is logged without it", async (t) => {
  const warn = t.mock.method(log, 'warn');
  const create = ({ token }) => {
    throw new Error(`${token} is too short`);
  };
  const site = await startGuarded(t, undefined, {
    routes: filteredRoute('app', 'fussy', { options: { token: 'hunter2' } }),
    filters: [{ name: 'fussy', create }],
  });
  const fromSecret = (_key, value) => (value?.type === 'Extension' ? { ...value, secretOptions: ['token'] } : value);
  await site.gateway.apply(JSON.parse(JSON.stringify(site.gateway.configs), fromSecret));
  assert.equal(await site.ask({}), '500 invalid_config');
  assert.equal(warn.mock.calls[0].arguments[0].reason, 'REDACTED is too short');
});
