import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { suite, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { translate } from '../../../operator/translate/index.ts';
import { startGateway } from '../../support/gateway.ts';
import { filteredRoute, gateway, policy, route, service } from '../../support/manifests.ts';
import { KEYS, outcome, secret } from './access/site.ts';
import { answer, startScripted } from './redirect/site.ts';

/** The route `app` with that filter, and a Service `helper`. `options` and `more` may be functions of the helper. */
async function startSite(t, filter, options, more = [], settings = {}) {
  const app = await startScripted(t, answer(200, {}, 'app'));
  const helper = await startScripted(t, answer(200, {}, 'helper'));
  const resources = [
    [gateway(), service('app', app.port), service('helper', helper.port), more],
    filteredRoute('app', filter, { options: typeof options === 'function' ? options(helper) : options }),
  ];
  const running = await startGateway(t, resources, settings);
  const send = (path, { headers, ...rest } = {}) =>
    running.send(path, { headers: { Host: 'app.test', ...headers }, ...rest });
  return { ...running, app, helper, send };
}

function problemsWith(filter, options, settings = { standalone: true }, more = []) {
  const className = { apiVersion: 'gateway.networking.k8s.io/v1', kind: 'GatewayClass', metadata: { name: 'hopgate' } };
  const resources = [
    { ...className, spec: { controllerName: 'hopgate.io/gateway-controller' } },
    gateway(),
    service('app', 1),
    more,
  ];
  const { problems } = translate([resources, filteredRoute('app', filter, { options })].flat(Infinity), settings);
  return problems.map(({ message }) => message).join('\n');
}

suite('rewrite', () => {
  const cases = [
    ['(?i)^/api(/|$)(.*)', '/$2', '/API/users/1?a=1', '/users/1?a=1'],
    ['^/api(/|$)(.*)', '/$2', '/api', '/'],
    ['^/api(/|$)(.*)', '/$2', '/other?a=1', '/other?a=1'],
    ['^/api(.*)', '/v2/$1', '/api/a%20b', '/v2//a%20b'],
    ['^/u/(.*)', '/user?name=$1', '/u/a&admin=1?b=2', '/user?name=a%26admin%3D1&b=2'],
    ['^/u/(.*)', '/user/$1?', '/u/a?b=2', '/user/a'],
    ['^/(x)?(.*)', '$1$2/é', '/a', '/a/%C3%A9'],
  ];
  for (const [pattern, replacement, asked, sent] of cases) {
    test(`${pattern} to ${replacement} sends ${asked} as ${sent}`, async (t) => {
      const site = await startSite(t, 'rewrite', { pattern, replacement });
      await site.send(asked);
      assert.equal(site.app.last().url, sent);
    });
  }

  test('a capture cannot climb out of the replacement', async (t) => {
    const site = await startSite(t, 'rewrite', { pattern: '^/files(.*)', replacement: '/public/$1' });
    for (const path of ['/files../secret', '/files..%2Fsecret', '/files/..%2F..%2Fsecret']) {
      assert.match(outcome(await site.send(path)), /^40[04] /, path);
    }
    assert.equal(site.app.requests.length, 0);
  });

  test('a URL or a status redirects', async (t) => {
    const location = async (options, path) => {
      const { status, headers } = await (await startSite(t, 'rewrite', { pattern: '^/(.*)', ...options })).send(path);
      return `${status} ${headers.location}`;
    };
    assert.equal(await location({ replacement: 'https://new.test/$1' }, '/a?b=1'), '302 https://new.test/a?b=1');
    assert.equal(
      await location({ replacement: 'https://new.test$1' }, '/.evil.test'),
      '302 https://new.test/.evil.test',
    );
    assert.equal(
      await location({ replacement: 'https://new.test?', statusCode: '301' }, '/a?b=1'),
      '301 https://new.test',
    );
    assert.equal(await location({ replacement: 'https://$host$request_uri?' }, '/a?b=1'), '302 https://app.test/a?b=1');
    assert.equal(await location({ replacement: '/$1/', statusCode: '308' }, '/a'), '308 http://app.test/a/');
  });

  test('a pattern takes linear time', async (t) => {
    const site = await startSite(t, 'rewrite', { pattern: '^/(a+)+b$', replacement: '/$1' });
    assert.equal((await site.send(`/${'a'.repeat(2000)}`)).status, 200);
  });

  test('its faults are named, and so is a capture in replaceFullPath', () => {
    assert.match(problemsWith('rewrite', { pattern: '(?!a)', replacement: '/' }), /is not an RE2 regular expression/);
    assert.match(problemsWith('rewrite', { pattern: 'a', replacment: '/' }), /no option "replacment"; did you mean/);
    assert.match(problemsWith('rewrite', { pattern: 'a', replacement: '/$nope' }), /variable "\$nope"/);
    assert.equal(problemsWith('rewrite', { mine: 'a' }, { standalone: true, filterNames: ['rewrite'] }), '');
    const filters = [
      { type: 'URLRewrite', urlRewrite: { path: { type: 'ReplaceFullPath', replaceFullPath: '/users/$1' } } },
    ];
    const [problem] = translate([gateway(), ...service('app', 1), route('app', { filters })], {
      standalone: true,
    }).problems;
    assert.deepEqual([problem.reason, problem.warning], ['NoCaptures', true]);
  });
});

suite('forward-auth', () => {
  const URLS = {
    'a Service': () => 'http://helper.default.svc.cluster.local/auth?from=$escaped_request_uri',
    'a host': ({ port }) => `http://127.0.0.1:${port}/auth?from=$escaped_request_uri`,
    "the Gateway's own route": () => 'https://$host/auth?from=$escaped_request_uri',
  };
  for (const [name, url] of Object.entries(URLS)) {
    test(`${name} is asked without the body, and any 2xx allows`, async (t) => {
      const options = (helper) => ({ url: url(helper), responseHeaders: 'X-User, X-Role' });
      const site = await startSite(t, 'forward-auth', options, route('helper', { path: '/auth' }));
      site.helper.handle = answer(202, { 'X-User': 'ada', 'X-Other': 'a', 'Set-Cookie': 's=2' });
      const headers = { Cookie: 's=1', X_Role: 'root', 'If-None-Match': '*' };
      const response = await site.send('/a?b=1', { method: 'POST', body: 'data', headers });
      assert.deepEqual([response.text, response.headers['set-cookie']], ['app', ['s=2']]);
      const asked = site.helper.last();
      assert.deepEqual([asked.method, asked.url, asked.text], ['GET', '/auth?from=%2Fa%3Fb%3D1', '']);
      const {
        cookie,
        'x-original-url': original,
        'x-original-method': method,
        'if-none-match': condition,
      } = asked.headers;
      assert.deepEqual([cookie, original, method, condition], ['s=1', 'http://app.test/a?b=1', 'POST', undefined]);
      const { text, headers: got } = site.app.last();
      assert.deepEqual([text, got['x-user'], got.x_role, got['x-other']], ['data', 'ada', undefined, undefined]);
    });
  }

  test('401 and 403 refuse, a 401 may lead to a sign-in, and anything else is an error', async (t) => {
    const site = await startSite(t, 'forward-auth', { url: 'http://helper/auth' });
    const outcomes = [];
    for (const status of [401, 403, 302, 404, 500]) {
      site.helper.handle = answer(status, { 'WWW-Authenticate': 'Basic', Location: '/x' }, 'private');
      const response = await site.send('/');
      assert.doesNotMatch(response.text, /private/);
      outcomes.push([response.status, response.headers['www-authenticate']].join(' ').trim());
    }
    assert.deepEqual(outcomes, ['401 Basic', '403', '502', '502', '503']);
    const signing = await startSite(t, 'forward-auth', { url: 'http://helper/auth', signIn: 'https://id.test/start' });
    signing.helper.handle = answer(401, { 'Set-Cookie': 'csrf=1' });
    const { status, headers } = await signing.send('/a?b=1&c=2');
    assert.deepEqual(
      [status, headers.location, headers['set-cookie']],
      [302, 'https://id.test/start?rd=http://app.test%2Fa%3Fb%3D1%26c%3D2', ['csrf=1']],
    );
    assert.equal(site.app.requests.length + signing.app.requests.length, 0);
  });

  test('the Gateway does not ask a route that it guards in the same way, nor an internal one', async (t) => {
    for (const more of [[], route('helper', { path: '/auth', internal: true })]) {
      const site = await startSite(t, 'forward-auth', { url: 'https://$host/auth' }, more);
      assert.match(outcome(await site.send('/')), /^50[03] /);
      assert.equal(site.app.requests.length + site.helper.requests.length, 0);
    }
  });

  test('in a cluster it may ask only what its route could reach', () => {
    const inCluster = (url, externalNameAllowList = []) =>
      problemsWith('forward-auth', { url }, { standalone: false, externalNameAllowList }, service('other/auth', 1));
    assert.equal(inCluster('http://app.default.svc/'), '');
    for (const url of [
      'http://auth.other.svc.cluster.local/',
      'https://id.test/',
      'http://app.default.svc.id.test/',
      'http://10.0.0.1/',
    ]) {
      assert.match(inCluster(url), /may not ask/, url);
    }
    assert.equal(
      inCluster('http://auth.other.svc.cluster.local/', ['*.svc.cluster.local']) +
        inCluster('https://id.test/', ['id.test']),
      '',
    );
  });
});

suite('error-pages', () => {
  test("a ConfigMap's pages replace the chosen errors of the backend and of the gateway", async (t) => {
    const site = await startSite(t, 'error-pages', { statuses: '404, 503', '404.html': 'Gone é', page: 'Sorry' });
    const seen = async (status) => {
      site.app.handle = answer(status, { 'Retry-After': '3', 'Content-Encoding': 'gzip' }, 'raw');
      const { text, headers, status: got } = await site.send('/');
      return [got, text, headers['retry-after'], headers['content-encoding']];
    };
    assert.deepEqual(await seen(404), [404, 'Gone é', '3', undefined]);
    assert.deepEqual(await seen(503), [503, 'Sorry', '3', undefined]);
    assert.deepEqual(await seen(500), [500, 'raw', '3', 'gzip']);
    const keyed = await startSite(t, 'error-pages', { 401: 'Sign in' }, [
      policy('AccessPolicy', 'a', 'app', KEYS),
      secret('keys', { a: 'b' }),
    ]);
    const refusal = await keyed.send('/');
    assert.deepEqual([outcome(refusal), refusal.text], ['401 credentials_missing', 'Sign in']);
    assert.ok(refusal.headers['www-authenticate']);
  });

  test("a route of the same namespace serves the page, and is not told the caller's credentials", async (t) => {
    const site = await startSite(
      t,
      'error-pages',
      { statuses: '404', path: '/errors/$status' },
      route('helper', { path: '/errors', internal: true }),
    );
    site.app.handle = answer(404, {}, 'raw');
    const response = await site.send('/a?b', {
      method: 'POST',
      body: 'x',
      headers: { Cookie: 's=1', Accept: 'text/html' },
    });
    assert.deepEqual([response.status, response.text], [404, 'helper']);
    const { method, url, headers } = site.helper.last();
    assert.deepEqual(
      [method, url, headers.cookie, headers['x-code'], headers['x-format'], headers['x-original-uri']],
      ['GET', '/errors/404', undefined, '404', 'text/html', '/a?b'],
    );
    site.helper.handle = answer(500);
    assert.equal((await site.send('/')).text, 'raw');
  });

  test("another namespace's route cannot supply the page", async (t) => {
    const thief = await startScripted(t, answer(200, {}, 'theirs'));
    const site = await startSite(t, 'error-pages', { statuses: '404', path: '/errors' }, [
      route('other/thief', { path: '/errors' }),
      service('other/thief', thief.port),
    ]);
    site.app.handle = answer(404, {}, 'raw');
    assert.equal((await site.send('/')).text, 'raw');
  });

  test('a Service may choose the status', async (t) => {
    const site = await startSite(t, 'error-pages', {
      statuses: '503',
      service: 'helper:80',
      status: 'page',
      headers: 'X-Namespace: shop\r\n',
    });
    site.app.handle = answer(503);
    site.helper.handle = answer(418, { 'Content-Type': 'application/json' }, '{}');
    const { status, text, headers } = await site.send('/a');
    assert.deepEqual([status, text, headers['content-type']], [418, '{}', 'application/json']);
    assert.deepEqual([site.helper.last().url, site.helper.last().headers['x-namespace']], ['/', 'shop']);
  });

  test('its faults are named', () => {
    assert.match(problemsWith('error-pages', { statuses: '404 500', 404: 'a' }), /no page for 500/);
    assert.match(problemsWith('error-pages', { statuses: '200', path: '/' }), /from 400 to 599/);
    assert.match(problemsWith('error-pages', { statuses: '404', service: 'none:80' }), /default\/none was not found/);
  });
});

suite('idle-timeout', () => {
  test('a silent backend gets 504 before its head, and is cut after it', async (t) => {
    const site = await startSite(t, 'idle-timeout', { timeout: '200ms' });
    site.app.handle = () => {};
    assert.equal(outcome(await site.send('/')), '504 upstream_timeout');
    site.app.handle = (_request, response) => response.write('a');
    await assert.rejects(site.send('/'));
  });

  test("it bounds neither the whole nor the client, and lifts the process's own limit", async (t) => {
    const site = await startSite(t, 'idle-timeout', { timeout: '2s' }, [], { limits: { responseTimeout: 50 } });
    site.app.handle = (request, response) =>
      request.on('end', async () => {
        for (let i = 0; i < 5; i++) await sleep(500).then(() => response.write('a'));
        response.end();
      });
    async function* slowly() {
      yield 'a';
      await sleep(2500);
      yield 'b';
    }
    assert.equal((await site.send('/', { method: 'POST', body: Readable.from(slowly()) })).text, 'aaaaa');
  });
});
