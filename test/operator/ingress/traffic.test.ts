import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { test } from 'node:test';
import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';
import { certificate, tlsSecret } from '../../support/certificates.ts';
import { startGateway } from '../../support/gateway.ts';
import { startBackend } from '../../support/http.ts';
import { EDGE, echoServices, inBothForms, ingress, OPTIONS, problemsOf } from '../../support/ingress.ts';
import { route, secret, service } from '../../support/manifests.ts';

test('gRPC calls reach a GRPC backend over TLS, with their statuses', async (t) => {
  const codec = { requestSerialize: Buffer.from, requestDeserialize: String };
  const say = { path: '/Echo/Say', ...codec, responseSerialize: Buffer.from, responseDeserialize: String };
  const server = new grpc.Server();
  server.addService(
    { say },
    { say: ({ request }, done) => (request === 'fail' ? done({ code: grpc.status.NOT_FOUND }) : done(null, request)) },
  );
  const bound = await promisify(server.bindAsync).call(server, '127.0.0.1:0', grpc.ServerCredentials.createInsecure());
  t.after(() => server.forceShutdown());
  const authority = certificate('authority');
  const resources = [
    service('app', bound),
    tlsSecret('tls', certificate('a.test', { issuer: authority })),
    ingress('app', 'a.test', ['Prefix / app'], { 'backend-protocol': 'GRPC' }, { tls: [{ secretName: 'tls' }] }),
  ];
  await inBothForms(t, resources, async ({ port }) => {
    const Client = grpc.makeGenericClientConstructor({ say }, 'Echo');
    const client = new Client(`127.0.0.1:${port(443)}`, grpc.credentials.createSsl(Buffer.from(authority.cert)), {
      'grpc.enable_http_proxy': 0,
      'grpc.ssl_target_name_override': 'a.test',
      'grpc.default_authority': 'a.test',
    });
    t.after(() => client.close());
    const call = promisify(client.say).bind(client);
    assert.equal(await call('hello'), 'hello');
    await assert.rejects(call('fail'), { code: grpc.status.NOT_FOUND });
  });
});

test('aliases share the paths and passwords, and www is redirected either way', async (t) => {
  const { services } = await echoServices(t, 'app');
  const www = { 'from-to-www-redirect': 'true' };
  const resources = [
    [services, secret('users', { auth: 'ada:{PLAIN}pw' })],
    ingress('alias', 'a.test', ['Prefix / app'], {
      'server-alias': 'B.test, *.c.test,~^d\\d+\\.test$',
      'auth-type': 'basic',
      'auth-secret': 'users',
    }),
    ingress('bare', 'e.test', ['Prefix / app'], www),
    ingress('www', 'www.f.test', ['Prefix / app'], www),
    ingress('both', 'g.test', ['Prefix / app'], www),
    ingress('own', 'www.g.test', ['Prefix / app']),
  ];
  assert.match(problemsOf(resources).join('\n'), /^warning alias: has a pattern.*$/);
  await inBothForms(t, resources, async ({ ask }) => {
    const ada = { headers: { Authorization: `Basic ${btoa('ada:pw')}` } };
    for (const host of ['a.test', 'b.test', 'x.c.test'])
      assert.deepEqual([await ask(`${host}/a`), await ask(`${host}/a`, ada)], ['401', 'app /a'], host);
    assert.equal(await ask('d1.test/'), '404');
    assert.equal(await ask('www.e.test/a?b=1'), '308 http://e.test/a?b=1');
    assert.equal(await ask('f.test/a/'), '308 http://www.f.test/a');
    assert.equal(await ask('www.g.test/a'), 'app /a');
  });
});

test('CORS is on ordinary responses and refusals, answers any OPTIONS, and "*." is one label', async (t) => {
  const { services, backends } = await echoServices(t, 'app');
  const cors = { 'enable-cors': 'true', 'cors-allow-origin': 'https://*.b.test', 'cors-expose-headers': 'X-A' };
  const resources = [
    [services, secret('users', { auth: 'ada:{PLAIN}pw' })],
    ingress('open', 'open.test', ['Prefix / app'], cors),
    ingress('shut', 'shut.test', ['Prefix / app'], { ...cors, 'auth-type': 'basic', 'auth-secret': 'users' }),
  ];
  assert.deepEqual(problemsOf(resources), []);
  await inBothForms(t, resources, async ({ get }) => {
    const near = 'https://a.b.test';
    for (const [host, method, Origin, status, allowed] of [
      ['open', 'GET', near, 200, near],
      ['open', 'OPTIONS', near, 204, near],
      ['open', 'GET', 'https://x.a.b.test', 200],
      ['open', 'OPTIONS', 'https://b.test', 200],
      ['shut', 'GET', near, 401, near],
      ['shut', 'OPTIONS', near, 204, near],
      ['shut', 'OPTIONS', 'https://b.test', 401],
    ]) {
      backends.app.requests.length = 0;
      const { headers, ...answer } = await get(`${host}.test/`, { method, headers: { Origin } });
      assert.deepEqual(
        [answer.status, headers['access-control-allow-origin'], backends.app.requests.length],
        [status, allowed, Number(status === 200)],
        `${host} ${method} ${Origin}`,
      );
      if (allowed) assert.equal(headers['access-control-expose-headers'], 'X-A');
    }
  });
});

test('a session holds a client to the canary or the main Service', async (t) => {
  const { services } = await echoServices(t, 'app', 'next');
  const ingresses = [
    ingress('app', 'a.test', ['Prefix / app'], { affinity: 'cookie' }),
    ingress('next', 'a.test', ['Prefix / next'], { canary: 'true', 'canary-weight': '50' }),
  ];
  assert.deepEqual(problemsOf([services, ingresses]), []);
  await inBothForms(t, [services, ingresses], async ({ ask, get }) => {
    const firsts = [await get('a.test/'), await get('a.test/')];
    assert.deepEqual(firsts.map(({ text }) => text).sort(), ['app /', 'next /']);
    for (const { text, headers } of firsts)
      for (let sent = 0; sent < 3; sent++)
        assert.equal(await ask('a.test/', { headers: { Cookie: headers['set-cookie'][0].split(';')[0] } }), text);
  });
});

test("an auth-snippet sets the service's headers alone, and snippets know their location", async (t) => {
  const { services, backends } = await echoServices(t, 'app');
  const auth = await startBackend(t, (_request, response) => response.writeHead(200, { 'X-User': 'ada' }).end());
  const resources = [
    [services, service('auth', auth.port)],
    ingress('app', 'a.test', ['Prefix / app'], {
      'auth-url': 'http://auth.default.svc.cluster.local/check',
      'auth-response-headers': 'Set-Cookie,X-User',
      'auth-snippet':
        'proxy_set_header X-Forwarded-Host $http_host;\nproxy_set_header X-Role "a $request_method";\nproxy_set_header X-Gone "";',
      'configuration-snippet': 'proxy_set_header l5d-dst-override $service_name.$namespace.svc:$service_port;',
    }),
  ];
  assert.deepEqual(problemsOf(resources), []);
  await inBothForms(t, resources, async ({ ask }) => {
    assert.equal(await ask('a.test/', { headers: { 'X-Role': 'own', X_Role: 'own', 'X-Gone': '1' } }), 'app /');
    const [asked, sent] = [auth, backends.app].map(({ requests }) => requests.at(-1).headers);
    assert.deepEqual(
      [asked['x-forwarded-host'], asked['x-role'], asked.x_role, asked['x-gone']],
      ['a.test', 'a GET', undefined, undefined],
    );
    assert.deepEqual([sent['x-role'], sent['x-user'], sent['l5d-dst-override']], ['own', 'ada', 'app.default.svc:80']);
  });
});

test("proxy-connect-timeout takes the place of the gateway's", async (t) => {
  const silent = net.createServer((socket) => socket.on('error', () => {}).resume()).listen(0, '127.0.0.1');
  t.after(() => silent.close());
  await once(silent, 'listening');
  const on = (protocol) =>
    ingress(protocol, `${protocol}.test`, ['Prefix / app'], {
      'backend-protocol': protocol,
      'proxy-connect-timeout': '1',
    });
  const { send } = await startGateway(t, [EDGE, service('app', silent.address().port), on('https'), on('grpc')], {
    allowProblems: true,
    ingress: OPTIONS,
    limits: { connectTimeout: 3_600_000 },
  });
  for (const { headers } of await Promise.all(
    ['https.test', 'grpc.test'].map((Host) => send('/', { headers: { Host } })),
  ))
    assert.match(headers['proxy-status'], /connect_timeout/);

  const own = route('app');
  own.metadata.annotations = { 'hopgate.io/connect-timeout': '76s' };
  assert.match(problemsOf([service('app', 1), own]).join(), /from 1s to 75s/);
});

test('a TLS host that has no certificate anywhere is told so', () => {
  const tls = (name, entry) => ingress(name, 'a.test', [`Prefix /${name} app`], {}, { tls: [entry] });
  const bare = [service('app', 1), tls('a', { hosts: ['a.test'] })];
  assert.match(problemsOf(bare).join(), /warning a: names no Secret for a.test/);
  assert.deepEqual(problemsOf([bare, tlsSecret('tls', certificate('a.test')), tls('b', { secretName: 'tls' })]), []);
});

test('a guarded path is not reached in another case through an Ingress that dials its Service differently', async (t) => {
  const { services } = await echoServices(t, 'app');
  const resources = [
    [services, secret('users', { auth: 'ada:{PLAIN}pw' })],
    ingress('open', 'a.test', ['Prefix / app'], { 'proxy-connect-timeout': '15' }),
    ingress('shut', 'a.test', ['Prefix /admin app'], { 'auth-type': 'basic', 'auth-secret': 'users' }),
  ];
  await inBothForms(t, resources, async ({ ask }) =>
    assert.deepEqual(
      [await ask('a.test/a'), await ask('a.test/admin'), await ask('a.test/ADMIN')],
      ['app /a', '401', '404'],
    ),
  );
});
