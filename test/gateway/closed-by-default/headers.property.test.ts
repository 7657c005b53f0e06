// A header that a backend trusts cannot be forged.
import assert from 'node:assert/strict';
import http from 'node:http';
import { test } from 'node:test';
import fc from 'fast-check';
import { startGateway } from '../../support/gateway.ts';
import { startBackend } from '../../support/http.ts';
import { gateway, policy, route, service } from '../../support/manifests.ts';
import { ALICE, KEYS, SUB_TO_HEADER, secret } from '../filters/access/site.ts';

const FORWARDING = ['X-Real-IP', 'X-Forwarded-Client-Cert', 'X-Forwarded-Port', 'X-Forwarded-Prefix', 'Forwarded'];
const OTHER_PROXIES = ['Client-IP', 'True-Client-IP', 'Client-Cert', 'SSL-Client-Subject-DN', 'X-Original-URL'];
/** From a claim, an authorisation service and a redirect, each on one route to the Service. */
const FOR_THE_SERVICE = ['X-User', 'X-Role', 'X-Bucket'];
/** By path, the headers that no client may get through. */
const TRUSTED = {
  '/': FOR_THE_SERVICE,
  '/keyed': FOR_THE_SERVICE,
  '/asked': FOR_THE_SERVICE,
  '/modified': [...FOR_THE_SERVICE, 'X-Tenant', 'X-Is-Admin'],
};

async function startSite(t, edge) {
  const seen = [];
  const app = await startBackend(t, (request, response) => {
    request.resume().on('end', () => response.end(String(seen.push(...request.rawHeaders, ...request.rawTrailers))));
  });
  const other = await startBackend(t);
  const modifier = { set: [{ name: 'X-Tenant', value: 'acme' }], remove: ['X-Is-Admin'] };
  const externalAuth = {
    protocol: 'HTTP',
    http: { allowedResponseHeaders: ['X-Role'] },
    backendRef: { name: 'other', port: 80 },
  };
  const resources = [
    [gateway(), service('app', app.port), service('other', other.port), secret('keys', { alice: 'key-of-alice' })],
    [route('app'), route('other', { path: '/other' }), route('keyed', { path: '/keyed', backend: 'app' })],
    route('modified', {
      path: '/modified',
      backend: 'app',
      filters: [{ type: 'RequestHeaderModifier', requestHeaderModifier: modifier }],
    }),
    route('asked', { path: '/asked', backend: 'app', filters: [{ type: 'ExternalAuth', externalAuth }] }),
    route('vault', { path: '/vault', backend: 'app', internal: true }),
    policy('AccessPolicy', 'keyed', 'keyed', { ...KEYS, ...SUB_TO_HEADER }),
    policy('InternalRedirectPolicy', 'other', 'other', { handoff: {}, copyToRequest: ['X-Bucket'] }),
  ];
  return { app, other, seen, resources, ...(await startGateway(t, resources, { edge })) };
}

function sendForged(port, path, name, inTrailers) {
  return new Promise((resolve, reject) => {
    const forged = { [name]: 'forged' };
    const headers = { ...ALICE, 'Transfer-Encoding': 'chunked', ...(!inTrailers && forged) };
    const request = http.request({ host: '127.0.0.1', port, path, method: 'POST', headers, agent: false }, (response) =>
      response.resume().on('end', () => resolve(response.statusCode)),
    );
    request.on('error', reject).write('body');
    if (inTrailers) request.addTrailers(forged);
    request.end();
  });
}

for (const trustedProxies of [0, 1]) {
  test(`no trusted header gets through in any spelling or place, behind ${trustedProxies} proxies`, async (t) => {
    const site = await startSite(t, { trustedProxies });
    const attempts = Object.entries(TRUSTED).flatMap(([path, names]) =>
      [...names, ...FORWARDING, ...OTHER_PROXIES].map((name) => [path, name]),
    );
    const marks = fc.constantFrom('-', '_', '.', '~');
    const property = fc.asyncProperty(
      fc.constantFrom(...attempts),
      marks,
      fc.boolean(),
      fc.boolean(),
      async ([path, name], mark, loud, inTrailers) => {
        const spelled = (loud ? name.toUpperCase() : name).replaceAll('-', mark);
        assert.equal(await sendForged(site.port(), path, spelled, inTrailers), 200);
        assert.ok(!site.seen.splice(0).includes('forged'));
      },
    );
    await fc.assert(property, { seed: 27, numRuns: 300 });
    for (const inTrailers of [false, true]) {
      await sendForged(site.port(), '/', 'X_Ordinary', inTrailers);
      assert.ok(site.seen.splice(0).includes('forged'));
    }
  });
}

test("another Service still gets a client's header of that name, and so does this one once nothing sets it", async (t) => {
  const site = await startSite(t);
  await site.send('/other', { headers: { 'X-User': 'mine' } });
  assert.equal(site.other.requests.at(-1).headers['x-user'], 'mine');
  await site.apply(site.resources.filter(({ kind }) => kind !== 'AccessPolicy'));
  await site.send('/', { headers: { 'X-User': 'mine' } });
  assert.equal(site.app.requests.at(-1).headers['x-user'], 'mine');
});

test("the gateway writes the client's address and port, and believes a proxy only in what it is told to", async (t) => {
  const sent = {
    Host: 'app.test',
    'X-Forwarded-For': '203.0.113.9',
    'X-Forwarded-Proto': 'https',
    'X-Forwarded-User': 'ada',
  };
  const told = async (edge) => {
    const site = await startSite(t, edge);
    await site.send('/', { headers: sent });
    return ['x-real-ip', 'x-forwarded-port', 'x-forwarded-user'].map((name) => site.app.requests[0].headers[name]);
  };
  assert.deepEqual(await told({ trustedHeaders: ['x-forwarded-user'] }), ['127.0.0.1', '80', undefined]);
  assert.deepEqual(await told({ trustedProxies: 1 }), ['203.0.113.9', '443', undefined]);
  assert.deepEqual(await told({ trustedProxies: 1, trustedHeaders: ['x-forwarded-user'] }), [
    '203.0.113.9',
    '443',
    'ada',
  ]);
});
