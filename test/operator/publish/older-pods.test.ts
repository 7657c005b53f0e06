import assert from 'node:assert/strict';
import { test } from 'node:test';
import { CONFIG_LEVEL, parseLine } from '../../../gateway/process/config-stream/levels.ts';
import { applyUpdate } from '../../../gateway/process/config-stream/update.ts';
import { emptyConfig } from '../../../gateway/services/config-changes.ts';
import { Channel } from '../../../operator/publish/channel.ts';
import { createTranslator, translate } from '../../../operator/translate/index.ts';
import { certificate, tlsSecret } from '../../support/certificates.ts';
import { startGateway } from '../../support/gateway.ts';
import { startBackend } from '../../support/http.ts';
import { gateway, policy, route, secret, service } from '../../support/manifests.ts';
import { tcpListener, tcpRoute, tlsListener, tlsRoute } from '../../support/relays.ts';

const PATHS = ['/open', '/keyed', '/claimed', '/shadowed'];
const limit = { tokens: 100, per: '1s' };
const byClaim = { entries: [{ key: 'user', claim: 'sub' }], limit };
const onGateway = { targetRefs: [{ group: 'gateway.networking.k8s.io', kind: 'Gateway', name: 'edge' }] };

/** Each step's statuses for `PATHS`, at a pod that is sent the steps one after another. */
async function follow(t, level, ...steps) {
  const backend = await startBackend(t);
  const routes = PATHS.map((path) => route(path.slice(1), { path, backend: 'app' }));
  const base = [gateway(), routes, service('app', backend.port), secret('keys', { ann: 'hush' })];
  const pod = await startGateway(t, base);
  const remembering = createTranslator();
  const seen = { statuses: [], lines: '' };
  let channel: Channel | undefined;
  let config = emptyConfig('default/edge');
  for (const step of steps) {
    const { pieces } = remembering([base, step].flat(Infinity), { standalone: true }).gateways.get('default/edge');
    const known = channel?.latest;
    channel ??= new Channel(pieces, 1);
    channel.publish(pieces, 1);
    const line = channel.updateFrom(known, level);
    // An older pod takes a descriptor's stand-in for the descriptor.
    config = applyUpdate(config, level < 3 ? JSON.parse(line) : parseLine(line), known === undefined);
    await pod.gateway.apply([config]);
    const responses = await Promise.all(PATHS.map((path) => pod.send(path, { headers: { 'x-api-key': 'hush' } })));
    seen.statuses.push(responses.map(({ status }) => status).join(' '));
    seen.lines += line;
  }
  return seen;
}

const ON_ROUTES = [
  policy('AccessPolicy', 'keyed', 'keyed', {
    apiKeys: { secretRefs: [{ name: 'keys' }] },
    backendCredential: { secretRef: { name: 'keys', key: 'ann' } },
  }),
  policy('RateLimitDescriptor', 'claimed', 'claimed', byClaim),
  policy('RateLimitDescriptor', 'shadowed', 'shadowed', { ...byClaim, shadow: true }),
];
const ON_GATEWAY = [
  policy('AccessPolicy', 'edge', [], { ...onGateway, addresses: { allow: ['127.0.0.0/8'] } }),
  // A rule's descriptor replaces its listener's of the same id.
  policy('RateLimitDescriptor', 'edge', 'open', { limit }),
];

for (const level of [1, 2]) {
  test(`a pod of level ${level} closes the routes that need more, and is never sent a credential`, async (t) => {
    const { statuses, lines } = await follow(t, level, ON_ROUTES, ON_GATEWAY, [], ON_ROUTES);
    assert.deepEqual(statuses, ['200 500 500 200', '500 500 500 500', '200 200 200 200', '200 500 500 200']);
    assert.doesNotMatch(lines, /hush|"access"|"addresses"/);
  });
}

test('a pod of this release serves them all', async (t) => {
  const { statuses } = await follow(t, CONFIG_LEVEL, ON_ROUTES, ON_GATEWAY);
  assert.deepEqual(statuses, ['200 200 200 200', '200 200 200 200']);
});

for (const level of [1, 3]) {
  test(`a pod of level ${level} serves HTTPS beside a TLS listener, and nothing for that or a TCP one`, async (t) => {
    const pair = certificate('edge');
    const https = { name: 'web', port: 443, protocol: 'HTTPS', tls: { certificateRefs: [{ name: 'edge' }] } };
    const relayed = [tlsListener('pass', 'pass.test'), tlsListener('end', 'end.test', 'edge'), tcpListener()];
    const base = [tlsSecret('edge', pair), route('app'), service('app', (await startBackend(t)).port)];
    const routes = [tlsRoute('tls', ['*.test'], ['app']), tcpRoute('tcp', ['app'])];
    const piecesOf = (...resources) =>
      translate([base, resources].flat(Infinity), { standalone: true }).gateways.get('default/edge').pieces;
    const pod = await startGateway(t, []);

    // The listener `tcp` begins as an HTTP one, which the pod must give up.
    const channel = new Channel(piecesOf(gateway([https, { ...tcpListener(), protocol: 'HTTP' }])), 1);
    const first = applyUpdate(emptyConfig('default/edge'), JSON.parse(channel.updateFrom(undefined, level)), true);
    const known = channel.latest;
    channel.publish(piecesOf(gateway([https, ...relayed]), routes), 2);
    const line = channel.updateFrom(known, level);
    assert.doesNotMatch(line, /"(TLS|TCP|TLSRoute|TCPRoute)"/);
    await pod.gateway.apply([first]);
    await pod.gateway.apply([applyUpdate(first, JSON.parse(line), false)]);

    const get = (host) =>
      pod.send('/', { listener: 443, headers: { host }, tls: { servername: host, rejectUnauthorized: false } });
    assert.equal((await get('www.test')).status, 200);
    for (const host of ['pass.test', 'end.test']) await assert.rejects(get(host));
    assert.equal(pod.port(5432), undefined);
  });
}

test('only a CachePolicy with a newer field closes its route on an older pod', async (t) => {
  const policies = [
    policy('CachePolicy', 'plain', 'open'),
    policy('CachePolicy', 'newer', 'keyed', { statusTTL: { 404: '1s' } }),
  ];
  assert.deepEqual((await follow(t, 1, policies)).statuses, ['200 500 200 200']);
  assert.deepEqual((await follow(t, CONFIG_LEVEL, policies)).statuses, ['200 200 200 200']);
});
