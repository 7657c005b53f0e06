import assert from 'node:assert/strict';
import { once } from 'node:events';
import http2 from 'node:http2';
import { connect } from 'node:net';
import { describe, test } from 'node:test';
import fc from 'fast-check';
import { parseList } from 'structured-headers';
import { Exchange } from '../../../../gateway/engine/exchange.ts';
import { HeaderList } from '../../../../gateway/engine/headers.ts';
import { Request } from '../../../../gateway/engine/request.ts';
import { decimal } from '../../../../gateway/filters/rate-limit/decimal.ts';
import { explainBuckets } from '../../../../gateway/filters/rate-limit/index.ts';
import { bucketKey, MAX_BUCKET_KEY_LENGTH, redisKey } from '../../../../gateway/filters/rate-limit/keys.ts';
import { startGateway } from '../../../support/gateway.ts';
import { startBackend } from '../../../support/http.ts';
import { gateway, policy, route, service } from '../../../support/manifests.ts';
import { daily, left, limitedRoute, startLimited } from '../../../support/rate-limit.ts';
import { startCollector } from '../../services/telemetry/collector.ts';

const TENANT = { key: 'tenant', header: 'X-Tenant' };

async function statuses({ send }, requests) {
  const seen = [];
  for (const { path = '/', ...options } of requests) seen.push((await send(path, options)).status);
  return seen;
}

const as = (tenant) => ({ headers: { 'x-tenant': tenant } });

describe('choosing a bucket', () => {
  test('each tuple of header, query, cookie, constant and format values has its own', async (t) => {
    const entries = [
      TENANT,
      { key: 'page', queryParam: 'page' },
      { key: 'user', cookie: 'user' },
      { key: 'kind', value: 'api' },
      { key: 'verb', format: 'm=%REQ(:method)%' },
    ];
    const limited = await startLimited(t, { calls: { entries, limit: daily(1) } });
    const request = ({ tenant = 'a', page = '1', cookie = 'user=u', method } = {}) => ({
      path: `/?page=${page}`,
      method,
      headers: { 'x-tenant': tenant, cookie },
    });
    const others = [{}, { tenant: 'b' }, { page: '2' }, { cookie: 'user=v' }, { method: 'DELETE' }];
    assert.deepEqual(await statuses(limited, others.map(request)), [200, 200, 200, 200, 200]);
    const same = [{}, { tenant: ['a', 'junk'] }, { page: '%31&x=1' }, { cookie: 'x=1; user=u; user=w' }];
    assert.deepEqual(await statuses(limited, same.map(request)), [429, 429, 429, 429]);
  });

  test('every spelling of a host has one bucket', async (t) => {
    const hosts = ['a.test', 'A.Test', 'a.test.', 'a.test:81', 'b.test'].map((host) => ({ headers: { host } }));
    for (const source of [
      { header: 'Host' },
      { header: 'X-Forwarded-Host' },
      { format: 'h=%REQ(x-site?:authority)%' },
    ]) {
      const limited = await startLimited(t, { calls: { entries: [{ key: 'host', ...source }], limit: daily(1) } });
      assert.deepEqual(await statuses(limited, hosts), [200, 429, 429, 429, 200]);
    }
    const overrides = [{ entries: { host: 'A.test:8080' }, limit: daily(3) }];
    const entries = [{ key: 'host', header: 'Host' }];
    const limited = await startLimited(t, { calls: { entries, limit: daily(1), overrides } });
    assert.deepEqual(await statuses(limited, hosts), [200, 200, 200, 429, 200]);
  });

  test('addresses are grouped by prefix, and an override may name one', async (t) => {
    const entries = [{ key: 'client', remoteAddress: { v4Prefix: 20 } }];
    const overrides = [{ entries: { client: '2001:DB8:0:9::/64' }, limit: daily(2) }];
    const limited = await startLimited(
      t,
      { calls: { entries, overrides, limit: daily(1) } },
      { edge: { trustedProxies: 1 } },
    );
    const from = (...addresses) =>
      statuses(
        limited,
        addresses.map((ip) => ({ headers: { 'x-forwarded-for': ip } })),
      );
    assert.deepEqual(await from('10.0.0.1', '10.0.15.9', '10.0.16.1', '::ffff:10.0.16.2'), [200, 429, 200, 429]);
    assert.deepEqual(await from('2001:db8::1', '2001:db8::ffff:1', '2001:db8:0:1::1'), [200, 429, 200]);
    assert.deepEqual(await from('2001:db8:0:9::1', '2001:db8:0:9::2', '2001:db8:0:9::3'), [200, 200, 429]);
  });

  test('a missing value shares a bucket, skips the descriptor, or is refused', async (t) => {
    const spec = (onMissing) => ({ calls: { entries: [{ ...TENANT, onMissing }], limit: daily(1) } });
    const limited = await startLimited(t, spec('SharedBucket'));
    assert.deepEqual(await statuses(limited, [{}, {}, as(''), as('!')]), [200, 429, 200, 200]);
    await limited.edit(spec('Skip'));
    assert.deepEqual(await statuses(limited, [{}, {}]), [200, 200]);
    await limited.edit(spec('Deny'));
    const { status, text, headers } = await limited.send('/');
    assert.deepEqual([status, text], [400, 'Rate limit "calls" needs the header x-tenant.\n']);
    assert.match(headers['proxy-status'], /rate_limit_entry_missing/);
  });

  test('matches pick the requests, and the first fitting override picks the limit', async (t) => {
    const overrides = [2, 9].map((tokens) => ({ entries: { tenant: 'müller' }, limit: daily(tokens) }));
    const calls = { matches: [{ method: 'GET' }], entries: [TENANT], overrides, limit: daily(1) };
    const limited = await startLimited(t, { calls });
    const special = as(Buffer.from('müller').toString('latin1'));
    assert.deepEqual(await statuses(limited, [special, special, special]), [200, 200, 429]);
    assert.deepEqual(await statuses(limited, [as('a'), as('a'), { ...as('a'), method: 'PUT' }]), [200, 429, 200]);
  });

  test('descriptors of one name in two namespaces share nothing', async (t) => {
    const { port } = await startBackend(t);
    const resources = ['one', 'two'].map((namespace) => [
      service(`${namespace}/app`, port),
      route(`${namespace}/app`, { path: `/${namespace}` }),
      policy('RateLimitDescriptor', `${namespace}/calls`, 'app', { limit: daily(1) }),
    ]);
    const started = await startGateway(t, [gateway(), resources]);
    assert.deepEqual(await statuses(started, [{ path: '/one' }, { path: '/one' }, { path: '/two' }]), [200, 429, 200]);
  });

  test('keys past the bound share the overflow bucket, and are counted', async (t) => {
    const specs = { calls: { entries: [TENANT], limit: daily(1) } };
    const limited = await startLimited(t, specs, { rateLimiter: { maxBuckets: 2 } });
    assert.deepEqual(await statuses(limited, [...'abcda'].map(as)), [200, 200, 200, 429, 429]);
    assert.equal(limited.metric('hopgate_rate_limit_overflows_total'), 2);
    assert.equal(limited.metric('hopgate_local_replies_total', { cause: 'rate_limit_overflow' }), 1);
    assert.equal(limited.metric('hopgate_local_replies_total', { cause: 'rate_limited' }), 1);
  });

  test('an edited policy keeps its balances', async (t) => {
    const limited = await startLimited(t, { calls: { limit: daily(2) } });
    await statuses(limited, [{}, {}]);
    await limited.edit({ calls: { limit: daily(3) } });
    assert.deepEqual(await statuses(limited, [{}, {}]), [200, 429]);
  });
});

describe('replies', () => {
  test('every response describes the limits in structured fields', async (t) => {
    const handler = (_request, response) => response.writeHead(200, { RateLimit: '"own";r=1' }).end();
    const specs = {
      calls: { limit: { tokens: 10, per: '1m', burst: 4 } },
      fast: { limit: { tokens: 50, per: '500ms' } },
      bytes: { limit: { tokens: '1Mi', per: '1h' }, hitsAddend: { format: '%BYTES_SENT%' } },
    };
    const { headers } = await (await startLimited(t, specs, { handler })).send('/');
    const members = (name) => Object.fromEntries(parseList(headers[name]).map(([k, v]) => [k, Object.fromEntries(v)]));
    assert.deepEqual(members('ratelimit-policy'), {
      calls: { q: 10, w: 60 },
      fast: { q: 100, w: 1 },
      bytes: { q: 1 << 20, qu: 'content-bytes', w: 3600 },
    });
    assert.deepEqual(members('ratelimit'), {
      own: { r: 1 },
      calls: { r: 3, t: 6 },
      fast: { r: 49, t: 1 },
      bytes: { r: 1 << 20, t: 0 },
    });
    const legacy = ['limit', 'remaining', 'reset'].map((name) => headers[`x-ratelimit-${name}`]);
    assert.deepEqual(legacy, ['4', '3', '6']);
  });

  test('the list of policies follows the limits that each request met', async (t) => {
    const overrides = [{ entries: { tenant: 'big' }, limit: daily(50) }];
    const { send } = await startLimited(t, {
      a: { entries: [{ ...TENANT, onMissing: 'Skip' }], overrides, limit: daily(10) },
      b: { limit: daily(20) },
    });
    const quotas = [];
    for (const options of [as('small'), as('big'), {}, as('small')]) {
      const { headers } = await send('/', options);
      quotas.push(parseList(headers['ratelimit-policy']).map(([, parameters]) => parameters.get('q')));
    }
    assert.deepEqual(quotas, [[10, 20], [50, 20], [20], [10, 20]]);
  });

  test('any balance is written as String would write it', () => {
    const numbers = fc.oneof(fc.nat(2000), fc.maxSafeNat(), fc.double(), fc.constantFrom(1000, 1e6, 1_000_001, 1e15));
    const property = fc.property(numbers, (number) => decimal(number) === String(number));
    fc.assert(property, { seed: 7, numRuns: 2000 });
  });

  test('a 429 names the descriptor, charges nothing, and Retry-After is just long enough for all', async (t) => {
    const { send, clock, backend, metric } = await startLimited(t, {
      quick: { limit: { tokens: 1, per: '5s' } },
      roomy: { limit: daily(10) },
      slow: { limit: { tokens: 3, per: '90s' }, hitsAddend: { number: 2 } },
    });
    await send('/');
    const refused = await send('/');
    assert.deepEqual([refused.status, refused.text], [429, 'Rate limit "slow" exceeded. Retry in 30 s.\n']);
    assert.equal(refused.headers['retry-after'], '30');
    assert.equal(refused.headers['x-ratelimit-reset'], '30');
    assert.match(refused.headers['proxy-status'], /details="rate_limited"/);
    assert.deepEqual(left(refused), { quick: 0, roomy: 9, slow: 1 });
    assert.equal(backend.requests.length, 1);
    assert.equal(metric('hopgate_rate_limit_decisions_total', { descriptor: 'default/slow', outcome: 'refused' }), 1);

    clock.now += 29_999;
    assert.equal((await send('/')).headers['retry-after'], '1');
    clock.now += 1;
    assert.equal((await send('/')).status, 200);
  });

  test('a cost that can never fit says so, and offers no wait', async (t) => {
    const { send } = await startLimited(t, { calls: { limit: daily(5), hitsAddend: { number: 6 } } });
    const { status, text, headers } = await send('/');
    assert.equal(status, 429);
    assert.match(text, /"calls".*never fit: it costs 6 and the limit holds at most 5/);
    assert.equal(headers['retry-after'], undefined);
  });

  test('an upload is refused before it is invited', async (t) => {
    const { port } = await startLimited(t, { up: { limit: daily(100), hitsAddend: { format: '%BYTES_RECEIVED%' } } });
    for (const [length, firstLine] of [
      [101, /^HTTP\/1.1 429/],
      [100, /^HTTP\/1.1 100/],
    ]) {
      const socket = connect(port(), '127.0.0.1');
      t.after(() => socket.destroy());
      socket.write(`PUT / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: ${length}\r\n\r\n`);
      assert.match(String(await once(socket, 'data')), firstLine);
    }
  });

  test('a gRPC call is refused with RESOURCE_EXHAUSTED', async (t) => {
    const { port, send } = await startLimited(t, { calls: { limit: daily(1) } });
    await send('/');
    const session = http2.connect(`http://127.0.0.1:${port()}`).on('error', () => {});
    t.after(() => session.destroy());
    const call = session.request({ ':method': 'POST', ':path': '/a.B/C', 'content-type': 'application/grpc' });
    const [headers] = await once(call.end(), 'response');
    assert.deepEqual([headers[':status'], headers['grpc-status']], [200, '8']);
    assert.match(decodeURIComponent(headers['grpc-message']), /"calls"/);
  });

  test('the cache stores no rate limit field, and its hits are charged', async (t) => {
    const backend = await startBackend(t, (_request, response) => {
      response.setHeader('Cache-Control', 'max-age=600').end('x'.repeat(100));
    });
    const bytes = { entries: [TENANT], limit: daily(250), hitsAddend: { format: '%BYTES_SENT%' } };
    const resources = [limitedRoute(backend.port, { bytes }), policy('CachePolicy', 'all', 'app')];
    const { send } = await startGateway(t, resources, { now: () => 1e12 });
    const seen = [];
    for (const tenant of 'aaaab') {
      const { status, headers } = await send('/', as(tenant));
      seen.push([status, headers.ratelimit.replace(/;t=\d+$/, '')]);
    }
    const expected = [250, 150, 50, 0, 250].map((tokens) => [tokens ? 200 : 429, `"bytes";r=${tokens}`]);
    assert.deepEqual(seen, expected);
    assert.equal(backend.requests.length, 1);
  });

  test('a shadow counts, and neither refuses, shows itself nor shields another descriptor', async (t) => {
    const trial = { entries: [{ ...TENANT, onMissing: 'Deny' }], limit: daily(1), shadow: true };
    const limited = await startLimited(t, { trial, zreal: { limit: daily(4) } });
    assert.deepEqual(left(await limited.send('/', as('a'))), { zreal: 3 });
    assert.deepEqual(await statuses(limited, [as('a'), {}, as('a'), as('b')]), [200, 200, 200, 429]);
    assert.equal(limited.metric('hopgate_rate_limit_decisions_total', { outcome: 'shadow_refused' }), 3);
  });
});

test('decisions and settlements are traced, those of a shadow too', async (t) => {
  const collector = await startCollector(t);
  const specs = {
    bytes: { limit: daily(100), hitsAddend: { format: '%BYTES_SENT%', reserve: 10 } },
    trial: { limit: daily(1), hitsAddend: { number: 2 }, shadow: true },
  };
  const limited = await startLimited(t, specs, { otlp: collector.url });
  await limited.send('/', { headers: { traceparent: `00-${'1'.repeat(32)}-${'2'.repeat(16)}-01` } });
  await limited.gateway.close(0);
  const events = collector.spans.flatMap((span) => span.events).filter(({ name }) => name.startsWith('rate_limit.'));
  assert.deepEqual(events.map(({ name, attributes }) => [name, ...Object.values(attributes)]).sort(), [
    ['rate_limit.decision', 'default/bytes', 'allowed', 10, 90],
    ['rate_limit.decision', 'default/trial', 'shadow_refused', 2, 1],
    ['rate_limit.settlement', 'default/bytes', 10, 2],
  ]);
});

test('explain gives the key, limit and cost that a request would get', async (t) => {
  const overrides = [{ entries: { tenant: 'a b' }, limit: daily(9) }];
  const { gateway } = await startLimited(t, {
    a: { entries: [TENANT], overrides, limit: daily(1), hitsAddend: { format: '%RESP(x-cost)%', reserve: 3 } },
    b: { entries: [{ key: 'user', cookie: 'user', onMissing: 'Deny' }], limit: daily(1) },
    c: { matches: [{ method: 'PUT' }], limit: daily(1) },
  });
  const { rateLimits } = Object.values(gateway.configs[0].routes)[0].rules[0].policies;
  const exchange = new Exchange({ address: '127.0.0.1', port: 80, tls: undefined }, 'HTTP/1.1');
  const request = new Request(exchange, 'GET', 'a.test', '/', '', HeaderList.from({ 'X-Tenant': 'a b' }), undefined);
  const [a, b, c] = explainBuckets(rateLimits, request);
  assert.deepEqual(a.bucket, {
    key: 'hopgate:rl:v1:default/a:{a%20b}',
    entries: { tenant: 'a b' },
    limit: { tokens: 9, per: 86_400_000, burst: 9 },
    override: 0,
    cost: 3,
    settledBy: '%RESP(x-cost)%',
  });
  assert.equal(b.reason, 'the request lacks the cookie user, so it is answered with 400');
  assert.equal(c.outcome, 'unmatched');
});

test('keys are bounded, and different values never share one', () => {
  const value = fc.oneof(
    fc.constantFrom(undefined, '', '!', '~', ',', '%2C', 'a', 'a,a', '*0', '{', '}', '\ud800', '\ud801'),
    fc.string({ unit: 'binary', maxLength: 200, size: 'max' }),
  );
  const seen = new Map();
  const property = fc.property(fc.tuple(value, value), fc.boolean(), (values, secret) => {
    const key = bucketKey('ns/p', values, secret);
    assert.ok(key.length <= MAX_BUCKET_KEY_LENGTH);
    assert.match(redisKey('ns/p', key), /^hopgate:rl:v1:ns\/p:\{[\w.:/@%,!~#-]+\}$/);
    assert.deepEqual(seen.get(key) ?? values, values);
    seen.set(key, values);
  });
  fc.assert(property, { seed: 6, numRuns: 2000 });
});
