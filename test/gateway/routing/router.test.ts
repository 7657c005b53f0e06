import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { compileRouter } from '../../../gateway/routing/router.ts';
import { compileMatches } from '../../../gateway/services/matches/match.ts';
import {
  equals,
  exact,
  gatewayConfig,
  like,
  listener,
  pattern,
  prefix,
  recordingFeatures,
  request,
  routeConfig,
  rule,
} from './fixtures.ts';

const features = recordingFeatures();
const compile = (routes, listeners) => compileRouter(gatewayConfig(routes, listeners), features);
const winner = (router, target, options) => router.match(80, request(target, options))?.route.config.name;
const holds = (match, target, options) => compileMatches([match])(request(target, options));

/** Each route must beat all that follow it, whichever way round they are given. */
function assertOrder(routes, target, options) {
  const names = routes.map(({ name }) => name);
  for (const given of [routes, routes.toReversed()]) {
    const router = compile(given);
    const ranked = router.ranked(80, request(target, options));
    assert.deepEqual(
      ranked.map(({ route }) => route.config.name),
      names,
    );
    assert.equal(winner(router, target, options), names[0]);
  }
}

test('a prefix matches whole segments, with or without its final slash', () => {
  for (const value of ['/abc', '/abc/']) {
    const router = compile([routeConfig('app', rule(prefix(value)))]);
    const expected = { '/abc': true, '/abc/': true, '/abc/d': true, '/abcd': false, '/ABC': false, '/abc%2Fd': false };
    for (const [path, matches] of Object.entries(expected)) {
      assert.equal(holds(prefix(value), path), matches, path);
      assert.equal(router.match(80, request(path))?.prefix, matches ? '/abc' : undefined, path);
    }
  }
  assert.equal(holds(exact('/abc'), '/abc/'), false);
  assert.equal(compileMatches([])(request('/')), false);
  assert.equal(compileMatches([exact('/a'), exact('/b')])(request('/b')), true);
});

test('a path in a match is normalised as requests are', () => {
  assert.equal(winner(compile([routeConfig('app', rule(prefix('/%7euser/caf%c3%a9')))]), '/~user/caf%C3%A9/x'), 'app');
});

test('headers, Host, query parameters and the method must all hold', () => {
  const match = prefix('/', {
    method: 'PUT',
    headers: [equals('x-tier', 'gold'), like('host', '.*:8080')],
    queryParams: [equals('q', 'a b'), like('page', '\\d+')],
  });
  const good = { method: 'PUT', host: 'example.com:8080', headers: { 'X-Tier': 'gold' } };
  assert.equal(holds(match, '/?q=a%20b&page=12&page=x', good), true);
  assert.equal(holds(match, '/?q=a%20b&page=12x', good), false);
  assert.equal(holds(match, '/?Q=a%20b&page=12', good), false);
  assert.equal(holds(match, '/?q=a%20b', good), false);
  for (const change of [
    { method: 'GET' },
    { host: 'example.com' },
    { headers: { 'X-Tier': 'Gold' } },
    { headers: {} },
  ]) {
    assert.equal(holds(match, '/?q=a%20b&page=12', { ...good, ...change }), false, JSON.stringify(change));
  }
});

test('Unicode in a match stands for its UTF-8 bytes', () => {
  const headers = { 'X-City': Buffer.from('東京').toString('latin1') };
  assert.equal(holds(prefix('/', { headers: [equals('x-city', '東京')] }), '/', { headers }), true);
  assert.equal(holds(prefix('/', { headers: [like('x-city', '\\p{Han}{2}')] }), '/', { headers }), true);
  assert.equal(holds(prefix('/', { queryParams: [equals('city', '東京')] }), '/?city=%E6%9D%B1%E4%BA%AC'), true);
});

test('a pattern matches the whole value, and an invalid one nothing', () => {
  assert.equal(holds(pattern('/a|/a/\\d+'), '/a/12?x=1'), true);
  assert.equal(holds(pattern('/a|/a/\\d+'), '/a/12/b'), false);
  assert.equal(holds(pattern('a'), '/a'), false);
  assert.equal(holds(pattern('(?i)/A'), '/a'), true);
  assert.equal(holds(pattern('/(?=a)a'), '/a'), false);
});

test('patterns that a backtracking engine would never finish, or that outgrow their memory, give the right answer', () => {
  assert.equal(holds(pattern('/(a+)+b'), `/${'a'.repeat(60_000)}`), false);
  const noise = Array.from({ length: 600 }, (_, n) => n.toString(2)).join('');
  const hungry = compileMatches([pattern('/[01]*1[01]{20}')]);
  assert.equal(hungry(request(`/${noise}1${'0'.repeat(20)}`)), true);
  assert.equal(hungry(request(`/${noise}0${'1'.repeat(20)}`)), false);
});

test('HTTPRoute precedence: path, method, headers, query, age, name', () => {
  const [a, b, q] = [equals('a', '1'), equals('b', '1'), equals('q', '1')];
  const routes = [
    routeConfig('exact', rule(exact('/x/y')), { createdAt: 9 }),
    routeConfig('long-pattern', rule(pattern('/x/[a-z]'))),
    routeConfig('short-pattern', rule(pattern('/.*'))),
    routeConfig('long-prefix', rule(prefix('/x/y'))),
    routeConfig('method', rule(prefix('/x', { method: 'GET' }))),
    routeConfig('two-headers', rule(prefix('/x', { headers: [a, b] }))),
    routeConfig('one-header', rule(prefix('/x', { headers: [a] }))),
    routeConfig('query', rule(prefix('/x', { queryParams: [q] })), { createdAt: 9 }),
    routeConfig('older', rule(prefix('/x')), { createdAt: 1 }),
    routeConfig('z', rule(prefix('/x/')), { createdAt: 2, namespace: 'a' }),
    routeConfig('a', rule(prefix('/x')), { createdAt: 2, namespace: 'b' }),
    routeConfig('root', rule(prefix('/', { method: 'GET', headers: [a, b] }))),
  ];
  assertOrder(routes, '/x/y?q=1', { headers: { a: '1', b: '1' } });
});

test('within a route the first rule wins a tie', () => {
  const router = compile([routeConfig('app', [rule(prefix('/')), rule(prefix('/a')), rule(prefix('/a'))])]);
  assert.equal(router.match(80, request('/a')).route.ruleIndex, 1);
});

test('GRPCRoute precedence: service, method, headers', () => {
  const grpc = (name, match) => routeConfig(name, rule(match), { kind: 'GRPCRoute' });
  const routes = [
    grpc('both', exact('/pkg.Shop/Buy')),
    grpc('service', prefix('/pkg.Shop')),
    grpc('method', pattern('/[^/]+/Buy')),
    grpc('header', prefix('/', { headers: [equals('a', '1')] })),
    grpc('any', prefix('/')),
  ];
  assertOrder(routes, '/pkg.Shop/Buy', { headers: { a: '1' } });
});

test('a more specific hostname outranks any path, and a less specific one serves what it leaves', () => {
  const routes = [
    routeConfig('named', rule(prefix('/a')), { hostnames: ['a.b.example.com'] }),
    routeConfig('narrow', rule(prefix('/')), { hostnames: ['*.b.example.com'] }),
    routeConfig('wide', rule(prefix('/a/b')), { hostnames: ['*.example.com'] }),
    routeConfig('any', rule(exact('/a/b'))),
  ];
  assertOrder(routes, '/a/b', { host: 'A.b.Example.com.:8080' });
  assert.equal(winner(compile(routes), '/other', { host: 'a.b.example.com' }), 'narrow');
  for (const host of ['example.com', '.example.com', 'badexample.com', '[::1]:80']) {
    assert.equal(winner(compile(routes), '/a/b', { host }), 'any', host);
  }
});

test('a host belongs to its most specific listener, even where that has no route for it', () => {
  const listeners = {
    any: listener(),
    wild: listener({ hostname: '*.example.com' }),
    named: listener({ hostname: 'a.example.com' }),
    secure: listener({ port: 443, protocol: 'HTTPS', hostname: 'a.example.com' }),
  };
  const routes = [
    routeConfig('intruder', rule(), { listener: 'any', hostnames: ['a.example.com', 'b.example.com', 'other.test'] }),
    routeConfig('wild', rule(), { listener: 'wild' }),
  ];
  const router = compile(routes, listeners);
  assert.equal(winner(router, '/', { host: 'a.example.com' }), undefined);
  assert.equal(winner(router, '/', { host: 'b.example.com' }), 'wild');
  assert.equal(winner(router, '/', { host: 'other.test' }), 'intruder');
  assert.equal(router.match(81, request('/')), undefined);
  assert.equal(router.listenerFor(443, 'A.example.com:443'), listeners.secure);
  assert.equal(router.listenerFor(443, 'b.example.com'), undefined);
  assert.deepEqual(Object.fromEntries(router.ports), { 80: 'http', 443: 'https' });
});

test("a route without hostnames competes by path with one that names the listener's", () => {
  const routes = [
    routeConfig('api', rule(prefix('/api'))),
    routeConfig('site', rule(), { hostnames: ['example.com'] }),
  ];
  assert.equal(winner(compile(routes, { http: listener({ hostname: 'example.com' }) }), '/api'), 'api');
});

test('a new version keeps the handlers of unchanged routes, and builds none before its first request', () => {
  const built = [];
  const counting = { ...features, backend: (id) => built.push(id) && features.backend(id) };
  const listeners = { http: listener() };
  const kept = routeConfig('kept', rule(prefix('/kept')));
  const first = compileRouter(gatewayConfig([kept], listeners), counting);
  assert.deepEqual(built, []);
  const { handler } = first.match(80, request('/kept')).route;
  const second = compileRouter(gatewayConfig([kept, routeConfig('new', rule())], listeners), counting, first);
  assert.equal(second.match(80, request('/kept')).route.handler, handler);
  assert.deepEqual(built, ['app']);
});

test('after any series of changes every version, old ones too, matches as a plain scan of its config does', () => {
  const paths = ['/', '/a', '/a/b', '/ab', '/b'];
  const hosts = ['a.x.test', 'b.x.test', 'y.test'];
  const matches = fc.tuple(fc.constantFrom(prefix, exact), fc.constantFrom(...paths), fc.option(fc.constant('POST')));
  const edits = fc.record({
    name: fc.constantFrom('p', 'q', 'r', 's'),
    matches: fc.array(matches, { maxLength: 2 }),
    hostnames: fc.subarray(['a.x.test', '*.x.test', '*.test']),
    listeners: fc.subarray(['one', 'two'], { minLength: 1 }),
    createdAt: fc.nat(1),
    renewListener: fc.boolean(),
  });

  function scan({ routes }, key, probe) {
    const found = Object.values(routes).flatMap((route) => {
      const hostnames = route.attachments.find(({ listener }) => listener === key)?.hostnames ?? ['unattached'];
      const covering = (hostnames.length > 0 ? hostnames : ['*']).filter((name) =>
        name.startsWith('*') ? probe.authority.endsWith(name.slice(1)) : name === probe.authority,
      );
      const hostRank = Math.max(...covering.map((name) => (name.startsWith('*') ? name.length : 99)));
      return route.rules
        .filter(({ matches }) => covering.length > 0 && compileMatches(matches)(probe))
        .map(({ matches: [{ path, method }] }) => ({
          route,
          rank: [hostRank, +(path.type === 'Exact'), path.value.length, +(method !== undefined), -route.createdAt],
        }));
    });
    const compare = (a, b) =>
      a.rank.map((value, index) => b.rank[index] - value).find(Boolean) ?? a.route.name.localeCompare(b.route.name);
    return found.sort(compare)[0]?.route;
  }

  const property = fc.property(fc.array(edits, { minLength: 3, maxLength: 8 }), (series) => {
    const routes = new Map();
    let listeners = { one: listener(), two: listener({ port: 81 }) };
    const versions = [];
    for (const { name, matches, hostnames, createdAt, renewListener, ...edit } of series) {
      const rules = matches.map(([kind, path, method]) => rule(kind(path, method ? { method } : {})));
      const attachments = edit.listeners.map((listener) => ({ listener, hostnames }));
      if (rules.length === 0) routes.delete(name);
      else routes.set(name, routeConfig(name, rules, { attachments, createdAt }));
      if (renewListener) listeners = { ...listeners, two: listener({ port: 81 }) };
      const config = gatewayConfig([...routes.values()], listeners);
      versions.push({ config, router: compileRouter(config, features, versions.at(-1)?.router) });
    }
    const probes = hosts.flatMap((host) =>
      paths.flatMap((path) => ['GET', 'POST'].map((method) => request(path, { host, method }))),
    );
    for (const { config, router } of versions) {
      for (const [key, own] of Object.entries(config.listeners)) {
        for (const probe of probes) {
          const route = router.match(own.port, probe)?.route;
          assert.equal(route?.config, scan(config, key, probe));
          assert.equal(router.ranked(own.port, probe)[0]?.route, route);
          if (route !== undefined) assert.equal(route.listener, own);
        }
      }
    }
  });
  fc.assert(property, { seed: 9, numRuns: 100 });
});
