import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { parseAllDocuments } from 'yaml';
import { startGateway } from '../support/gateway.ts';
import { startBackend } from '../support/http.ts';
import { gateway, service } from '../support/manifests.ts';

test("the manual's manifests for auth-url, whitelist-source-range and proxy-body-size do what those did", async (t) => {
  const page = readFileSync(new URL('../../docs/migrating.md', import.meta.url), 'utf8');
  const manifests = parseAllDocuments(/```yaml\n(.*?)```/s.exec(page)[1]).map((document) => document.toJS());
  const auth = await startBackend(t, ({ headers }, response) =>
    response.writeHead(headers.cookie === 'session=ann' ? 200 : 401, { 'x-user': 'ann' }).end(),
  );
  const app = await startBackend(t, ({ headers }, response) => response.end(headers['x-user']));
  const resources = [gateway(), service('auth', auth.port), service('app', app.port), manifests];
  const served = await startGateway(t, resources, { edge: { trustedProxies: 1 } });
  const ask = (headers, method) =>
    served.send('/cart', { method, headers: { cookie: 'session=ann', 'x-forwarded-for': '10.0.0.1', ...headers } });

  assert.equal((await ask()).text, 'ann');
  assert.equal(auth.requests[0].url, '/check/cart');
  assert.equal((await ask({ cookie: 'session=other' })).status, 401);
  assert.equal((await ask({ 'x-forwarded-for': '192.0.2.1' })).status, 403);
  assert.equal((await ask({ 'content-length': (8 << 20) + 1 }, 'POST')).status, 413);
});
