import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { test } from 'node:test';
import { assertCause, overHttp, startSite } from '../../gateway/filters/external-auth/site.ts';
import { handoff, redirectPolicy } from '../../gateway/filters/redirect/site.ts';
import { send as sendTo } from '../../support/http.ts';
import { policy, route } from '../../support/manifests.ts';
import { freePort } from '../../support/ports.ts';
import { eventually } from '../../support/wait.ts';
import { requireOauth2Proxy, startProgram } from './programs.ts';

const program = requireOauth2Proxy();

/** As in docs/reference/external-auth.md. */
const FILTER = overHttp({
  path: '/check',
  allowedHeaders: ['Cookie'],
  allowedResponseHeaders: ['X-Auth-Request-User', 'X-Auth-Request-Email', 'X-Auth-Request-Groups'],
});
const FLAGS = ['--upstream=static://200', '--reverse-proxy', '--set-xauthrequest', '--skip-provider-button'];

async function startLogin(t) {
  const { issuer, clientId, clientSecret, email } = await startProgram(t, 'oidc-issuer')();
  const authPort = await freePort();
  const settings = {
    provider: 'oidc',
    'oidc-issuer-url': issuer,
    'client-id': clientId,
    'client-secret': clientSecret,
    'cookie-secret': randomBytes(16).toString('hex'),
    'cookie-secure': false,
    'email-domain': '*',
    'http-address': `127.0.0.1:${authPort}`,
    'redirect-url': 'http://app.test/oauth2/callback',
  };
  const flags = Object.entries(settings).map(([name, value]) => `--${name}=${value}`);
  const proxy = spawn(program, [...FLAGS, ...flags], { stdio: 'ignore' });
  t.after(() => proxy.kill());
  await eventually(() => sendTo(authPort, '/ping'));

  const more = [
    route('login', { path: '/oauth2', backend: 'auth' }),
    route('files', { path: '/files', backend: 'store', internal: true, filters: [FILTER] }),
    redirectPolicy('app', { follow: {}, handoff: {} }),
    policy('CachePolicy', 'cache', 'app'),
  ];
  const site = await startSite(t, FILTER, { authPort, more });

  const jar = new Map();
  const cookie = () => [...jar].map((pair) => pair.join('=')).join('; ');

  /** Keeps cookies and follows redirects, between the gateway and the issuer. */
  async function browse(location, headers = {}) {
    const { host, port, pathname, search } = new URL(location, 'http://app.test');
    const response =
      host === 'app.test'
        ? await site.send(pathname + search, { headers: { ...headers, Cookie: cookie() } })
        : await sendTo(port, pathname + search);
    for (const line of response.headers['set-cookie'] ?? []) {
      const [, name, value] = /^([^=]+)=([^;]*)/.exec(line);
      if (value === '') jar.delete(name);
      else jar.set(name, value);
    }
    return response.status === 302 ? browse(response.headers.location, headers) : response;
  }

  return { ...site, issuer, email, proxy, browse, cookie };
}

test('a visitor is sent to the issuer, and comes back to the same page as somebody', async (t) => {
  const { send, browse, app, issuer, email } = await startLogin(t);
  const forged = { 'X-Auth-Request-Email': 'root@app.test', X_Auth_Request_Groups: 'admin' };
  const refused = await send('/report?year=1', { headers: forged });
  assertCause(refused, 302, 'external_auth_denied');
  assert.ok(refused.headers.location.startsWith(`${issuer}/authorize?`));
  assert.equal(app.requests.length, 0);

  assert.equal((await browse('/report?year=1', forged)).text, 'app');
  const { url, headers } = app.last();
  assert.deepEqual(
    [url, headers['x-auth-request-email'], headers.x_auth_request_groups],
    ['/report?year=1', email, undefined],
  );
});

test("no path of oauth2-proxy's own, and no altered cookie, lets a stranger in", async (t) => {
  const { send, browse, cookie, app } = await startLogin(t);
  await browse('/');
  for (const path of ['/ping', '/ready', '/robots.txt', '/a/../ping'])
    assert.equal((await send(path)).status, 302, path);
  assert.equal((await send('/', { headers: { Cookie: cookie().replace('=', '=AAAA') } })).status, 302);
  assert.equal(app.requests.length, 1);
});

test('a session covers uploads and a hand-off to a guarded route, until the service is gone', async (t) => {
  const { send, browse, cookie, app, store, email, proxy } = await startLogin(t);
  await browse('/');
  const headers = { Cookie: cookie() };
  await send('/', { method: 'POST', headers, body: 'text' });
  assert.equal(app.last().text, 'text');

  app.handle = handoff('/files/a');
  assert.equal((await send('/download', { headers })).text, 'stored');
  assert.deepEqual([store.last().headers['x-auth-request-email'], store.last().headers.cookie], [email, undefined]);

  proxy.kill('SIGKILL');
  await once(proxy, 'exit');
  assertCause(await send('/', { headers }), 503, 'external_auth_unavailable');
});
