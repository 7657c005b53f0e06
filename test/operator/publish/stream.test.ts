// The operator's server and the gateway's client over real TLS. Who a token belongs to is tested on the cluster.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, test } from 'node:test';
import fc from 'fast-check';
import { fetchBootstrap, unpackBootstrap } from '../../../gateway/process/config-stream/bootstrap.ts';
import { ConfigStream } from '../../../gateway/process/config-stream/client.ts';
import { callOperator } from '../../../gateway/process/config-stream/connection.ts';
import { linesOf } from '../../../gateway/process/config-stream/lines.ts';
import { RELEASE } from '../../../gateway/process/config-stream/protocol.ts';
import { applyUpdate } from '../../../gateway/process/config-stream/update.ts';
import { emptyConfig } from '../../../gateway/services/config-changes.ts';
import { ConfigVersions } from '../../../operator/publish/channel.ts';
import { Publisher } from '../../../operator/publish/publisher.ts';
import { PeerReports, relayReports } from '../../../operator/publish/reports.ts';
import { createConfigServer } from '../../../operator/publish/server.ts';
import { certificate } from '../../support/certificates.ts';
import { listen, send } from '../../support/http.ts';
import { eventually } from '../../support/wait.ts';

const authority = certificate('authority');
const tls = certificate('operator.test', { issuer: authority, altNames: ['IP:127.0.0.1', 'DNS:operator.test'] });
const folder = mkdtempSync(join(tmpdir(), 'hopgate-stream-'));
after(() => rmSync(folder, { recursive: true }));

function tokenFileOf(serviceAccount) {
  writeFileSync(join(folder, serviceAccount), serviceAccount);
  return join(folder, serviceAccount);
}

const configWith = (routes) => ({ ...emptyConfig('team/edge'), routes });

/** A piece for each member. */
function inPieces({ name, settings, ...maps }) {
  const pieces = (members) => Object.entries(members).map((entry) => new Map([entry]));
  return { name, settings, ...Object.fromEntries(Object.entries(maps).map(([key, map]) => [key, pieces(map)])) };
}

async function startOperator(t, api = {}) {
  const publisher = new Publisher(() => {});
  const review = async (serviceAccount) => ({ namespace: 'team', serviceAccount, pod: 'pod' });
  const self = { namespace: 'team', serviceAccount: 'operator' };
  const server = await listen(t, createConfigServer({ tls, self, publisher, review, ...api }));
  const url = `https://127.0.0.1:${server.port}`;
  return {
    server,
    publisher,
    address: { url, authority: authority.cert, tokenFile: tokenFileOf('edge-hopgate'), gateway: 'team/edge' },
    publish: (routes, generation = 1) =>
      publisher.publish(new Map([['team/edge', { generation, config: inPieces(configWith(routes)) }]])),
  };
}

function follow(t, address, check = () => {}, load = () => ({ fullness: 0, refused: 0, inFlight: 0 })) {
  const applied = [];
  const stream = new ConfigStream(
    address,
    async (config) => {
      await check(config);
      applied.push(config);
    },
    undefined,
    load,
  );
  t.after(() => stream.stop());
  const reaches = (routes) => eventually(() => assert.deepEqual(applied.at(-1), configWith(routes)));
  return { applied, reaches };
}

test('any run of configs, with any skipped, arrives exactly', () => {
  const members = fc.dictionary(fc.constantFrom('a/a', 'a/b', 'a/c'), fc.array(fc.nat(1), { maxLength: 1 }), {
    noNullPrototype: true,
  });
  const steps = fc.array(
    fc.record({ routes: members, backends: members, delivery: fc.constantFrom('skip', 'next', 'reconnect') }),
  );
  const property = fc.property(steps, (run) => {
    const channel = new ConfigVersions(inPieces(emptyConfig('g')), 1);
    let [held, known] = [emptyConfig('g'), undefined];
    for (const { delivery, ...maps } of run) {
      const config = { ...emptyConfig('g'), ...maps };
      channel.publish(inPieces(config), 1);
      if (delivery === 'skip') continue;
      if (delivery === 'reconnect') known = undefined;
      held = applyUpdate(held, JSON.parse(channel.updateFrom(known)), known === undefined);
      known = channel.latest;
      assert.deepEqual(held, config);
    }
  });
  fc.assert(property, { seed: 1 });
});

test('a backend stays for as long as any piece has it, and is sent only once', () => {
  const [first, second, third] = [1, 2, 3].map(() => new Map([['shared', { n: 1 }]]));
  const withBackends = (...backends) => ({ ...inPieces(emptyConfig('g')), backends });
  const channel = new ConfigVersions(withBackends(first, second), 1);
  const known = channel.latest;
  assert.equal(channel.publish(withBackends(first, second, third), 1), false);
  assert.equal(channel.publish(withBackends(third), 1), false);
  assert.equal(channel.publish(withBackends(new Map()), 1), true);
  assert.deepEqual(JSON.parse(channel.updateFrom(known)), { version: 2, backends: { shared: null } });
});

test('only the difference travels, and nothing when there is none', async (t) => {
  const { publish, address } = await startOperator(t);
  publish({ kept: { n: 1 }, gone: { n: 1 } });
  const { request, response } = await callOperator(address, 'POST', 'config');
  const lines = linesOf(response);
  async function nextUpdate() {
    const { value } = await lines.next();
    return value === '' ? nextUpdate() : JSON.parse(value);
  }
  request.write(`${JSON.stringify({ version: (await nextUpdate()).version })}\n`);
  publish({ kept: { n: 1 }, gone: { n: 1 } });
  publish({ kept: { n: 1 }, added: { n: 1 } });
  assert.deepEqual(await nextUpdate(), { version: 2, routes: { added: { n: 1 }, gone: null } });
  await lines.return();
});

test('any text arrives as it was, however long', async (t) => {
  const { publish, address } = await startOperator(t);
  const routes = { route: { text: 'é\u2028\n\r😀'.repeat(10_000) } };
  publish(routes);
  await follow(t, address).reaches(routes);
});

test('a refusal is reported, and the next good version clears it', async (t) => {
  const { publish, publisher, address } = await startOperator(t);
  const reportIs = (generation, refusal) =>
    eventually(() =>
      assert.deepEqual(
        publisher.reports().map(({ load, ...report }) => report),
        [{ gateway: 'team/edge', pod: 'pod', generation, refusal }],
      ),
    );
  publish({});
  const pod = follow(t, address, ({ routes }) => assert.ok(!routes.bad, 'The route is bad'));
  await reportIs(1, undefined);
  publish({ bad: {}, good: {} }, 2);
  await reportIs(2, 'The route is bad');
  publish({ good: {} }, 3);
  await reportIs(3, undefined);
  assert.deepEqual(pod.applied, [configWith({}), configWith({ good: {} })]);
});

test('a slow pod skips to the newest version', async (t) => {
  const { publish, address } = await startOperator(t);
  const [entered, released] = [Promise.withResolvers(), Promise.withResolvers()];
  publish({});
  const pod = follow(t, address, () => {
    entered.resolve();
    return released.promise;
  });
  await entered.promise;
  for (let n = 1; n <= 100; n++) publish({ route: { n } });
  released.resolve();
  await pod.reaches({ route: { n: 100 } });
  assert.equal(pod.applied.length, 2);
});

test('after a lost connection the pod catches up, and what is unchanged keeps its identity', async (t) => {
  const { publish, server, address } = await startOperator(t);
  const pod = follow(t, address);
  await once(server, 'request');
  publish({ kept: { n: 1 }, gone: { n: 1 } });
  await pod.reaches({ kept: { n: 1 }, gone: { n: 1 } });
  for (const socket of server.sockets) socket.resetAndDestroy();
  publish({ kept: { n: 1 } });
  await pod.reaches({ kept: { n: 1 } });
  assert.equal(pod.applied.at(-1).routes.kept, pod.applied[0].routes.kept);
});

test('a pod reports its load, and is refusing only while its refusals grow', async (t) => {
  const { publish, publisher, address } = await startOperator(t);
  publish({});
  follow(t, address, undefined, () => ({ fullness: 0.5, refused: 3, inFlight: 7 }));
  for (const refusing of [true, false])
    await eventually(() => assert.deepEqual(publisher.reports()[0].load, { fullness: 0.5, refusing, inFlight: 7 }));
});

test('a pod that breaks the protocol is dropped', async (t) => {
  const { publish, publisher, address } = await startOperator(t);
  publish({});
  for (const answer of [
    'nonsense\n',
    'null\n',
    '{"version":7}\n',
    '{"load":{"fullness":-1,"refusing":false,"inFlight":0}}\n',
    '{"cut":-1}\n',
    '{"version":1}\n{"version":1}\n',
    'x'.repeat(20_000),
  ]) {
    const { request, response } = await callOperator(address, 'POST', 'config');
    request.write(answer);
    await assert.rejects(response.toArray());
    await eventually(() => assert.deepEqual(publisher.reports(), []));
  }
});

test('each side checks the other', async (t) => {
  const { publish, address } = await startOperator(t);
  publish({});
  const call = (changes) => callOperator({ ...address, ...changes }, 'POST', 'config');
  await assert.rejects(call({ authority: certificate('other').cert }), /certificate/);
  await assert.rejects(call({ tokenFile: tokenFileOf('other-hopgate') }), /403/);
  await assert.rejects(call({ gateway: 'elsewhere/edge' }), /403/);
  await assert.rejects(call({ gateway: 'team/other', tokenFile: tokenFileOf('other-hopgate') }), /404/);

  const cutOff = await startOperator(t, { review: () => Promise.reject(new Error('no API server')) });
  await assert.rejects(callOperator(cutOff.address, 'POST', 'config'), /503.*no API server/);
});

test('a pod of another release is sent nothing', async (t) => {
  const { publish, publisher, server } = await startOperator(t, { bootstrap: () => ({ digest: 'd' }) });
  publish({ route: {} });
  const caller = { tls: { ca: authority.cert }, headers: { authorization: 'Bearer edge-hopgate' } };
  // The first is the path that 0.1.0 asks for.
  for (const release of ['1', '0.1.9', `${RELEASE}-rc.1`]) {
    for (const [method, resource] of Object.entries({ GET: 'bootstrap', POST: 'config' })) {
      const path = `/v${release}/gateways/team/edge/${resource}`;
      const { status, text } = await send(server.port, path, { ...caller, method });
      assert.deepEqual([status, text], [409, `This operator serves only pods of ${RELEASE}.\n`]);
    }
  }
  assert.deepEqual(publisher.reports(), []);
});

test('a pod that is turned away keeps its last config, and goes on asking', async (t) => {
  const { publish, server, address } = await startOperator(t);
  publish({ last: {} });
  const pod = follow(t, address);
  await pod.reaches({ last: {} });
  let asked = 0;
  server.prependListener('request', (request) => {
    asked++;
    request.url = request.url.replace(RELEASE, '0.0.1');
  });
  for (const socket of server.sockets) socket.resetAndDestroy();
  publish({ next: {} });
  await eventually(() => asked >= 3);
  assert.deepEqual(pod.applied, [configWith({ last: {} })]);
});

test('a new pod holds out for the settings that it was made for', async (t) => {
  const answers = [
    undefined,
    { digest: 'old' },
    { digest: 'new', filters: { stamp: 'source' }, redisAuthority: 'pem' },
  ];
  const { address } = await startOperator(t, { bootstrap: () => answers.shift() });
  const { filterFiles, variables } = await unpackBootstrap(await fetchBootstrap(address, 'new'), folder);
  assert.deepEqual(
    [...filterFiles, ...Object.values(variables)].map((file) => readFileSync(file, 'utf8')),
    ['source', 'pem'],
  );
});

test("another replica's reports reach the leader, and lapse if it goes silent", async (t) => {
  const peers = new PeerReports();
  const { server } = await startOperator(t, { onPeerReports: (peer, reports) => peers.receive(peer, reports, 0) });
  const reports = [{ gateway: 'team/edge', pod: 'a', generation: 1 }];
  const target = { authority: authority.cert, servername: 'operator.test', port: server.port };
  await relayReports('127.0.0.1', reports, { ...target, tokenFile: tokenFileOf('edge-hopgate') });
  assert.deepEqual(peers.current(0), []);
  await eventually(async () => {
    await relayReports('127.0.0.1', reports, { ...target, tokenFile: tokenFileOf('operator') });
    assert.deepEqual(peers.current(1000), reports);
  });
  assert.deepEqual(peers.current(60_000), []);
});
