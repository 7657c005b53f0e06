import assert from 'node:assert/strict';
import https from 'node:https';
import { test } from 'node:test';
import { certificate, tlsSecret } from '../../support/certificates.ts';
import { listen, startBackend } from '../../support/http.ts';
import { EDGE, echoServices, inBothForms, ingress, problemsOf, startIngresses } from '../../support/ingress.ts';
import { gateway, policy, route, secret, service } from '../../support/manifests.ts';

const authority = certificate('authority');
const pair = certificate('a.test', { issuer: authority });
const SECRET = tlsSecret('tls', pair);
const TLS = { tls: [{ hosts: ['a.test'], secretName: 'tls' }] };
const USERS = secret('users', { auth: 'ada:{PLAIN}pw' });
const BASIC = { 'auth-type': 'basic', 'auth-secret': 'users', 'auth-realm': 'Staff only' };
const ADA = { headers: { Authorization: `Basic ${btoa('ada:pw')}` } };
const ACME = '/.well-known/acme-challenge/token';
const onIngress = (kind, name, spec) =>
  policy(kind, name, [], { targetRefs: [{ group: 'networking.k8s.io', kind: 'Ingress', name }], ...spec });

test('the defaults: HTTPS, HSTS, 1 MiB, and challenges exempt', async (t) => {
  const { services, backends } = await echoServices(t, 'app');
  await inBothForms(
    t,
    [services, SECRET, ingress('app', 'a.test', ['Prefix / app'], {}, TLS)],
    async ({ ask, get }) => {
      assert.equal(await ask('a.test:8080/a/'), '308 https://a.test/a');
      assert.equal(await ask('a.test/a/?b=1'), '308 https://a.test/a/?b=1');
      assert.equal(await ask(`a.test${ACME}`), `app ${ACME}`);
      assert.equal((await get(`a.test${ACME}`)).headers['strict-transport-security'], undefined);
      assert.equal(
        (await get('https://a.test/')).headers['strict-transport-security'],
        'max-age=31536000; includeSubDomains',
      );
      assert.equal(backends.app.requests.at(-1).headers['x-forwarded-scheme'], 'https');
      assert.equal(await ask('https://a.test/', { method: 'POST', body: Buffer.alloc(1 << 20) }), 'app /');
      assert.equal(
        await ask('https://a.test/', {
          method: 'POST',
          headers: { 'Content-Length': (1 << 20) + 1, Expect: '100-continue' },
        }),
        '413',
      );
    },
  );
});

test("passwords are asked for only over HTTPS, and never of cert-manager's solver", async (t) => {
  const { services } = await echoServices(t, 'app', 'solver');
  const resources = [
    services,
    SECRET,
    USERS,
    ingress('app', 'a.test', ['Text /(.*) app', `Text ${ACME} app`], { ...BASIC, 'use-regex': 'true' }, TLS),
    ingress('solver', 'a.test', [`Exact ${ACME}2 solver`], { 'whitelist-source-range': '0.0.0.0/0,::/0' }),
  ];
  await inBothForms(t, resources, async ({ ask, get }) => {
    assert.equal(await ask('a.test/a'), '308 https://a.test/a');
    assert.match((await get('https://a.test/a')).headers['www-authenticate'], /Basic realm="Staff only"/);
    assert.equal(await ask('https://a.test/a', ADA), 'app /a');
    assert.equal(await ask(`a.test${ACME}`), `app ${ACME}`);
    assert.equal(await ask(`a.test${ACME}2`), `solver ${ACME}2`);
    for (const path of ['/.well-known/acme-challenge/other', `${ACME}/..%2F..%2F..%2Fa`, ACME.replace('.', 'x')])
      assert.match(await ask(`https://a.test${path}`), /^40[14]$/, path);
  });
});

test('auth-url, address lists and limits', async (t) => {
  const { services, backends } = await echoServices(t, 'app');
  const auth = await startBackend(t, ({ headers }, response) =>
    response.writeHead(headers.cookie ? 202 : 401, { 'X-User': 'ada' }).end(),
  );
  const resources = [
    services,
    service('auth', auth.port),
    ingress('auth', 'auth.test', ['Prefix / app'], {
      'auth-url': 'http://auth.default.svc/check',
      'auth-signin': 'https://id.test/start',
      'auth-response-headers': 'X-User',
    }),
    ingress('allowed', 'allowed.test', ['Prefix / app'], { 'whitelist-source-range': '10.0.0.0/8, 127.0.0.1' }),
    ingress('denied', 'denied.test', ['Prefix / app'], {
      'allowlist-source-range': '127.0.0.0/8',
      'denylist-source-range': '127.0.0.1/32',
    }),
    ingress('limited', 'limited.test', ['Prefix / app'], {
      'limit-rpm': '1',
      'limit-burst-multiplier': '2',
      'limit-connections': '5',
      'limit-whitelist': '10.0.0.0/8',
    }),
  ];
  assert.deepEqual(problemsOf(resources), []);
  await inBothForms(t, resources, async ({ ask }) => {
    assert.equal(await ask('auth.test/a'), '302 https://id.test/start?rd=http://auth.test%2Fa');
    assert.equal(await ask('auth.test/a', { headers: { Cookie: 'a=1', 'X-User': 'eve' } }), 'app /a');
    assert.equal(backends.app.requests.at(-1).headers['x-user'], 'ada');
    assert.deepEqual([await ask('allowed.test/'), await ask('denied.test/')], ['app /', '403']);
    for (const expected of ['app /', 'app /', 'app /', '503']) assert.equal(await ask('limited.test/'), expected);
  });
});

test('a canary goes by header, then cookie, then weight, behind the redirect and the passwords', async (t) => {
  const { services } = await echoServices(t, 'app', 'next');
  const canary = { canary: 'true', 'canary-by-header': 'X-Next', 'canary-by-cookie': 'next', 'canary-weight': '25' };
  const resources = [
    services,
    SECRET,
    USERS,
    ingress('app', 'a.test', ['Prefix / app'], BASIC, TLS),
    ingress('a-next', 'a.test', ['Prefix / next'], canary),
  ];
  assert.deepEqual(problemsOf(resources), []);
  await inBothForms(t, resources, async ({ ask }) => {
    const four = async (headers) => {
      let names = '';
      for (let sent = 0; sent < 4; sent++)
        names += (await ask('https://a.test/', { headers: { ...ADA.headers, ...headers } }))[0];
      return [...names].sort().join('');
    };
    assert.equal(await four({}), 'aaan');
    assert.equal(await four({ 'X-Next': 'always', Cookie: 'next=never' }), 'nnnn');
    assert.equal(await four({ 'X-Next': 'never', Cookie: 'next=always' }), 'aaaa');
    assert.equal(await four({ 'X-Next': 'maybe', Cookie: 'a=1; next=always' }), 'nnnn');
    assert.equal(await ask('a.test/a', { headers: { 'X-Next': 'always' } }), '308 https://a.test/a');
    assert.equal(await ask('https://a.test/', { headers: { 'X-Next': 'always' } }), '401');
  });
});

test('CORS, snippets, sessions, error pages, retries and the standby', async (t) => {
  const { services, backends } = await echoServices(t, 'app', 'pages');
  const snippet = `more_set_headers "X-A: 1" 'X-Id: $req_id'; # why;\nadd_header X-B "2;3" always;\nproxy_set_header Upgrade $http_upgrade;\nproxy_set_header X-Agent "a $http_x_in";\nproxy_set_header Authorization "";`;
  const resources = [
    services,
    service('empty', []),
    ingress('cors', 'cors.test', ['Prefix / app'], { 'enable-cors': 'true' }),
    ingress('some', 'some.test', ['Prefix / app'], {
      'enable-cors': 'true',
      'cors-allow-origin': 'https://b.test, https://c.test:8443',
    }),
    ingress('headers', 'headers.test', ['Prefix / app'], {
      'configuration-snippet': snippet,
      'upstream-vhost': 'inner.test',
      'proxy-read-timeout': '604800',
    }),
    ingress('return', 'return.test', ['Prefix / app'], { 'server-snippet': 'return 200 "fine";' }),
    ingress('sticky', 'sticky.test', ['Prefix /a app'], {
      affinity: 'cookie',
      'session-cookie-max-age': '172800',
      'upstream-hash-by': '$request_uri',
    }),
    ingress('errors', 'errors.test', ['Prefix / app', 'Prefix /empty empty'], {
      'custom-http-errors': '404',
      'default-backend': 'pages',
    }),
    ingress('retry', 'retry.test', ['Prefix / app'], { 'proxy-next-upstream': 'error http_502' }),
  ];
  assert.deepEqual(problemsOf(resources), []);
  await inBothForms(t, resources, async ({ ask, get }) => {
    const preflight = (host, Origin) =>
      get(`${host}/`, { method: 'OPTIONS', headers: { Origin, 'Access-Control-Request-Method': 'PUT' } });
    const { status, headers: any } = await preflight('cors.test', 'https://b.test');
    assert.deepEqual(
      [status, any['access-control-allow-origin'], any['access-control-max-age']],
      [204, '*', '1728000'],
    );
    assert.equal((await preflight('some.test', 'https://b.test')).headers['access-control-allow-credentials'], 'true');
    assert.equal((await preflight('some.test', 'https://d.test')).headers['access-control-allow-origin'], undefined);

    const { headers } = await get('headers.test/', { headers: { 'X-In': 'b', Authorization: 'x' } });
    const sent = backends.app.requests.at(-1).headers;
    assert.deepEqual([headers['x-a'], headers['x-b'], headers['x-id']], ['1', '2;3', sent['x-request-id']]);
    assert.deepEqual([sent['x-agent'], sent.authorization, sent.host], ['a b', undefined, 'inner.test']);
    assert.equal(await ask('return.test/'), 'fine');
    assert.match((await get('sticky.test/a')).headers['set-cookie'][0], /^INGRESSCOOKIE=.*Path=\/a/);

    assert.equal(await ask('errors.test/a', { headers: { 'X-Status': '404' } }), 'pages /');
    assert.equal(backends.pages.requests.at(-1).headers['x-ingress-name'], 'errors');
    assert.equal(await ask('errors.test/empty'), 'pages /empty');
    for (const [method, attempts] of [
      ['GET', 3],
      ['POST', 1],
    ]) {
      backends.app.requests.length = 0;
      assert.equal(await ask('retry.test/', { method, headers: { 'X-Status': '502' } }), '502');
      assert.equal(backends.app.requests.length, attempts);
    }
  });
});

test("client certificates hold for a host, and one host's authority vouches for no other", async (t) => {
  const { services, backends } = await echoServices(t, 'app');
  const rival = certificate('rival');
  const resources = [
    [services, SECRET, tlsSecret('b', certificate('b.test', { issuer: authority }))],
    [secret('ca', { 'ca.crt': authority.cert }), secret('rival', { 'ca.crt': rival.cert })],
    ingress('a', 'a.test', ['Prefix /a app'], { 'auth-tls-secret': 'default/ca' }, TLS),
    ingress('sibling', 'a.test', ['Prefix /b app']),
    ingress('b', 'b.test', ['Prefix / app'], { 'auth-tls-secret': 'default/rival' }, { tls: [{ secretName: 'b' }] }),
  ];
  assert.match(
    problemsOf([services, ingress('c', 'c.test', ['Prefix / app'], { 'auth-tls-secret': 'far/ca' })]).join(),
    /no ReferenceGrant/,
  );
  const [ada, eve] = [certificate('ada', { issuer: authority }), certificate('eve', { issuer: rival })];
  await inBothForms(t, resources, async ({ ask }) => {
    assert.equal(await ask('https://a.test/a', { tls: ada }), 'app /a');
    assert.equal(backends.app.requests.at(-1).headers['ssl-client-subject-dn'], 'CN=ada');
    for (const path of ['/a', '/b'])
      for (const tls of [{}, eve]) assert.equal(await ask(`https://a.test${path}`, { tls }), '400');
    assert.equal(await ask('https://b.test/', { tls: eve }), 'app /');
    assert.equal(await ask('https://a.test/a', { tls: { ...eve, servername: 'b.test' } }), '421');
  });
});

test('only an Ingress may leave TLS to a backend unverified, and it is told so', async (t) => {
  const backend = await listen(
    t,
    https.createServer(pair, (_request, response) => response.end('secure')),
  );
  const verified = (name) => ({
    'backend-protocol': 'HTTPS',
    'proxy-ssl-verify': 'on',
    'proxy-ssl-secret': 'default/ca',
    'proxy-ssl-name': name,
  });
  const resources = [
    ['any', 'good', 'bad'].map((name) => service(name, backend.port)),
    secret('ca', { 'ca.crt': authority.cert }),
    ingress('any', 'any.test', ['Prefix / any'], { 'backend-protocol': 'HTTPS' }),
    ingress('good', 'good.test', ['Prefix / good'], verified('a.test')),
    ingress('bad', 'bad.test', ['Prefix / bad'], verified('other.test')),
  ];
  assert.match(problemsOf(resources).join(), /warning any: the certificate of Service any is not verified/);
  await inBothForms(t, resources, async ({ ask }, form) => {
    assert.deepEqual(
      [await ask('any.test/'), await ask('good.test/'), await ask('bad.test/')],
      [form === 'served' ? 'secure' : '500', 'secure', '502'],
    );
  });
});

test('TLS is passed through where the Gateway agrees', async (t) => {
  const backend = await listen(
    t,
    https.createServer(pair, (_request, response) => response.end('secure')),
  );
  const resources = [
    service('app', backend.port),
    ingress('app', 'a.test', ['Prefix / app'], { 'ssl-passthrough': 'true' }),
  ];
  const edge = gateway(EDGE.spec.listeners, { allowedListeners: { namespaces: { from: 'All' } } });
  await inBothForms(
    t,
    resources,
    async ({ ask }) =>
      assert.deepEqual([await ask('https://a.test/'), await ask('a.test/a')], ['secure', '308 https://a.test/a']),
    edge,
  );
});

test('what may protect and is not honoured closes its paths alone, and says what to do', async (t) => {
  const { services } = await echoServices(t, 'app');
  const cases = [
    [{ 'configuration-snippet': 'add_header A b; deny all;' }, /"deny": use whitelist-source-range/],
    [{ 'configuration-snippet': 'if ($a) { return 403; }' }, /"if"/],
    [{ 'configuration-snippet': 'return 403' }, /"return"/],
    [{ 'configuration-snippet': 'proxy_set_header X-User $remote_user;' }, /\$remote_user/],
    [{ 'auth-snippet': 'a b;' }, /filter/],
    [{ 'auth-url': 'http://app/', 'auth-snippet': 'return 200;' }, /only set the request's headers/],
    [{ 'auth-url': 'http://app/', 'auth-snippet': 'proxy_set_header Host $host;' }, /not its Host/],
    [{ 'auth-type': 'digest', 'auth-secret': 'users' }, /use basic/],
    [{ ...BASIC, 'auth-secret': 'missing' }, /Secret default\/missing was not found/],
    [{ ...BASIC, 'auth-secret': 'far/users' }, /must name a Secret of the namespace default/],
    [{ ...BASIC, 'whitelist-source-range': '10.0.0.0/8', satisfy: 'any' }, /all checks/],
    [{ 'whitelist-source-range': 'office' }, /office|addresses/],
    [{ 'auth-url': 'not a URL' }, /url/],
    [{ 'enable-modsecurity': 'true' }, /ModSecurity/],
    [{ 'backend-protocol': 'FCGI' }, /HTTP server/],
    [{ 'ssl-passthrough': 'true' }, /its path "\/"/],
    [{ 'upstream-vhost': 'not a host' }, /host/],
  ];
  const on = (index, annotations) => [
    ingress(`open${index}`, `h${index}.test`, ['Prefix / app']),
    ingress(`shut${index}`, `h${index}.test`, ['Prefix /admin app'], annotations),
  ];
  const resources = [services, USERS, cases.map(([annotations], index) => on(index, annotations))];
  const problems = problemsOf(resources);
  for (const [index, [, message]] of cases.entries())
    assert.match(problems.find((line) => line.startsWith(`problem shut${index}:`)) ?? '', message);
  await inBothForms(t, resources, async ({ ask }) => {
    for (const index of cases.keys())
      assert.deepEqual(
        [await ask(`h${index}.test/admin/a`), await ask(`h${index}.test/a`)],
        ['500', 'app /a'],
        String(index),
      );
  });
  assert.deepEqual(problemsOf([services, on(0, { 'proxy-buffer-size': '8k', 'enable-modsecurity': 'false' })]), [
    'warning shut0: has no effect in Hopgate',
  ]);
});

test('a pattern that RE2 lacks closes what it could have matched', async (t) => {
  const { services } = await echoServices(t, 'app');
  const resources = [
    services,
    USERS,
    ingress('open', 'a.test', ['Text /(.*)(x|y)? app']),
    ingress('shut', 'a.test', ['Text /a/(?!public).* app'], { ...BASIC, 'use-regex': 'true' }),
  ];
  await inBothForms(t, resources, async ({ ask }) =>
    assert.deepEqual([await ask('a.test/A/b', ADA), await ask('a.test/b')], ['500', 'app /b']),
  );
});

test("one namespace cannot change how another's paths match", async (t) => {
  const { services } = await echoServices(t, 'app', 'far/app', 'vault');
  const resources = [
    [services, route('vault', { path: '/vault', hostnames: ['a.test'], internal: true })],
    ingress('app', 'a.test', ['Exact /exact app', 'Prefix /app app', 'Text /text app'], {}, { created: 2020 }),
    ingress(
      'far/app',
      'a.test',
      ['Text /(.*) app'],
      { 'rewrite-target': '/vault/$1', 'ssl-redirect': 'false' },
      { created: 2021, ...TLS },
    ),
    ingress('far/canary', 'a.test', ['Prefix /app app'], { canary: 'true', 'canary-weight': '100' }),
  ];
  await inBothForms(t, resources, async ({ ask }) => {
    for (const path of ['/exact', '/app/a', '/texts']) assert.equal(await ask(`a.test${path}`), `app ${path}`);
    for (const path of ['/exactly', '/apple']) assert.equal(await ask(`a.test${path}`), `far/app /vault${path}`);
    assert.equal(await ask('a.test/vault/a'), '404');
  });
});

test("a newcomer's certificate does not replace the Gateway's for another namespace's host", async (t) => {
  const { services } = await echoServices(t, 'app', 'far/app');
  const host = 'a.example.test';
  const own = tlsSecret('own', certificate('*.example.test', { issuer: authority }));
  const forged = {
    ...tlsSecret('tls', certificate(host, { issuer: certificate('rival') })),
    metadata: { name: 'tls', namespace: 'far' },
  };
  const edge = gateway([{ name: 'https', port: 443, protocol: 'HTTPS', tls: { certificateRefs: [{ name: 'own' }] } }]);
  const ingresses = [
    ingress('app', host, ['Prefix / app'], {}, { created: 2020 }),
    ingress('far/app', host, ['Prefix /b app'], {}, { created: 2021, tls: [{ secretName: 'tls' }] }),
  ];
  const { ask } = await startIngresses(t, [services, own, forged, ingresses], 'served', edge);
  assert.equal(await ask(`https://${host}/`, { tls: { ca: authority.cert, rejectUnauthorized: true } }), 'app /');
});

test('policies that target an Ingress apply, also once it is converted and gone', async (t) => {
  const { services } = await echoServices(t, 'app');
  const keys = { apiKeys: { secretRefs: [{ name: 'keys' }] }, maxRequestBody: '2Mi' };
  const resources = [
    [services, USERS, secret('keys', { acme: 'a-key-that-is-long-enough' })],
    [ingress('keyed', 'keyed.test', ['Prefix / app']), onIngress('AccessPolicy', 'keyed', keys)],
    [ingress('both', 'both.test', ['Prefix / app'], BASIC), onIngress('AccessPolicy', 'both', keys)],
    [
      ingress('quota', 'quota.test', ['Prefix / app']),
      onIngress('RateLimitDescriptor', 'quota', { limit: { tokens: 1, per: '1h' }, scope: 'Local' }),
    ],
  ];
  assert.deepEqual(
    problemsOf(resources).map((line) => line.split(':')[0]),
    ['problem both'],
  );
  await inBothForms(t, resources, async ({ ask }) => {
    const keyed = {
      method: 'POST',
      body: Buffer.alloc(2 << 20),
      headers: { 'X-Api-Key': 'a-key-that-is-long-enough' },
    };
    assert.deepEqual([await ask('keyed.test/'), await ask('keyed.test/', keyed)], ['401', 'app /']);
    assert.equal(await ask('both.test/', { headers: keyed.headers }), '500');
    assert.deepEqual([await ask('quota.test/'), await ask('quota.test/')], ['app /', '429']);
  });
});
