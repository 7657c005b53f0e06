// No spelling of a path reaches a backend past a protection.
import assert from 'node:assert/strict';
import { posix } from 'node:path';
import { unescape as decode } from 'node:querystring';
import { test } from 'node:test';
import fc from 'fast-check';
import { startGateway } from '../../support/gateway.ts';
import { startBackend } from '../../support/http.ts';
import { gateway, policy, route, service } from '../../support/manifests.ts';
import { ALICE, KEYS, secret } from '../filters/access/site.ts';

/** What kinds of backend make of a path. */
const BACKENDS = {
  decoding: decode,
  behindAnotherProxy: (path) => decode(decode(path)),
  windows: (path) => decode(path).replaceAll('\\', '/').toLowerCase(),
  servlet: (path) => decode(path.replace(/;[^/]*/g, '')),
};
const fileAt = (path) => posix.normalize(path).replace(/(?<=.)\/$/, '');

const REFUSING = { entries: [{ key: 'a', header: 'X-Absent', onMissing: 'Deny' }], limit: { tokens: 1, per: '1s' } };
const admin = (rule) => route('admin', { path: '/admin', backend: 'app', ...rule });
const askAuthoriser = { protocol: 'HTTP', http: {}, backendRef: { name: 'authoriser', port: 80 } };
/** Each keeps an anonymous client from /admin/pay. */
const PROTECTIONS = {
  keys: [admin(), policy('AccessPolicy', 'admin', 'admin', KEYS)],
  'keys on an exact path in capitals': [
    admin({ matches: ['/Admin/Pay', '/admin/pay/'].map((value) => ({ path: { type: 'Exact', value } })) }),
    policy('AccessPolicy', 'admin', 'admin', KEYS),
  ],
  "the Gateway's keys": [
    admin(),
    policy('AccessPolicy', 'edge', [], { ...KEYS, targetRefs: [{ kind: 'Gateway', name: 'edge' }] }),
    policy('AccessPolicy', 'app', 'app', { anonymous: true }),
  ],
  addresses: [admin(), policy('AccessPolicy', 'admin', 'admin', { addresses: { allow: [] } })],
  'a rate limit': [admin(), policy('RateLimitDescriptor', 'admin', 'admin', REFUSING)],
  "a rate limit's own match": policy('RateLimitDescriptor', 'admin', 'app', {
    ...REFUSING,
    matches: [{ path: { value: '/admin' } }],
  }),
  ExternalAuth: admin({ filters: [{ type: 'ExternalAuth', externalAuth: askAuthoriser }] }),
  'an internal route': admin({ internal: true }),
  'a rule with no backend': admin({ backendRefs: [] }),
};

async function startSite(t, ...more) {
  const app = await startBackend(t);
  const authoriser = await startBackend(t, (_request, response) => response.writeHead(403).end());
  const resources = [gateway(), service('app', app.port), service('authoriser', authoriser.port), more];
  return { app, ...(await startGateway(t, [resources, secret('keys', { alice: 'key-of-alice' })])) };
}

const slash = fc.constantFrom('/', '%2F', '%2f', '%5C', '\\', '%252F', '//', '/./', ';a/', '%2F.%2F');
const spelling = fc
  .tuple(
    fc.constantFrom('/', '/%2F', '/x/..%2F', '/x%2F%2E%2E%2F', '/x/%252e%252e/', '/x%5C..%5C', '/;a/'),
    fc.constantFrom('admin', 'ADMIN', '%61dmin', '%2561dmin', 'Admin'),
    slash,
    fc.constantFrom('pay', 'PAY', 'p%61y'),
    fc.constantFrom('', '/', '%2F', ';a'),
  )
  .map((parts) => parts.join(''));

for (const [name, protection] of Object.entries(PROTECTIONS)) {
  test(`no spelling gets past ${name}`, async (t) => {
    const { app, send } = await startSite(t, route('app'), protection);
    const property = fc.asyncProperty(spelling, async (path) => {
      await send(path);
      for (const { url } of app.requests.splice(0)) {
        for (const [kind, read] of Object.entries(BACKENDS)) assert.notEqual(fileAt(read(url)), '/admin/pay', kind);
      }
    });
    await fc.assert(property, { seed: 27, numRuns: 150 });
    for (const path of ['/@scope%2Fname', '/Docs/', '/administrator%2Fa']) assert.equal((await send(path)).status, 200);
  });
}

test('escapes pass where every reading meets the same protections, or fewer', async (t) => {
  const { send } = await startSite(
    t,
    [route('app'), admin(), route('projects', { path: '/admin/projects', backend: 'app' })],
    route('docs', { path: '/admin/Docs', backend: 'app' }),
    policy('AccessPolicy', 'admin', ['admin', 'projects'], KEYS),
  );
  for (const path of ['/admin/a%2Fb', '/admin/projects%2Fa', '/admin/PROJECTS/']) {
    assert.equal((await send(path, { headers: ALICE })).status, 200, path);
  }
  assert.equal((await send('/admin/Docs/Intro')).status, 200);
});

test('a hidden ".." does not lead to what no route serves', async (t) => {
  const { send } = await startSite(t, route('app', { path: '/public' }));
  assert.equal((await send('/public/..%2Fprivate')).status, 404);
  assert.equal((await send('/public/a/..%2Fb')).status, 200);
});
