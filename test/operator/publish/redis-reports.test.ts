// A real pod's process, the operator's config server and real Redis servers, from a fault to the Gateway's status.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { rootCertificates } from 'node:tls';
import { unpackBootstrap } from '../../../gateway/process/config-stream/bootstrap.ts';
import { observeGateway } from '../../../operator/provision/observation.ts';
import { planGateway } from '../../../operator/provision/plan.ts';
import { Publisher } from '../../../operator/publish/publisher.ts';
import { podReports } from '../../../operator/publish/reports.ts';
import { createConfigServer } from '../../../operator/publish/server.ts';
import { translate } from '../../../operator/translate/index.ts';
import { certificate } from '../../support/certificates.ts';
import { scratchFolder, spawnHopgate } from '../../support/command.ts';
import { listen, send } from '../../support/http.ts';
import { gateway } from '../../support/manifests.ts';
import { freePort } from '../../support/ports.ts';
import { asUser, documentedAcl, redisTls, setUser, startRedis } from '../../support/redis.ts';
import { eventually } from '../../support/wait.ts';

const authority = certificate('authority');
const tls = certificate('operator.test', { issuer: authority, altNames: ['IP:127.0.0.1'] });
const EDGE = 'default/edge';

function planFor(servers, resource = gateway()) {
  return planGateway(resource, { defaults: {}, filters: {}, tls, ...servers }, () => undefined);
}

function addressOf(t, { port }) {
  const tokenFile = join(scratchFolder(t), 'token');
  writeFileSync(tokenFile, 'token');
  return { url: `https://127.0.0.1:${port}`, authority: authority.cert, tokenFile, gateway: EDGE };
}

async function startPod(t, servers) {
  const resource = gateway([{ name: 'http', port: await freePort(), protocol: 'HTTP' }]);
  resource.metadata.generation = 1;
  const plan = planFor(servers, resource);
  const publisher = new Publisher(() => {});
  const { pieces } = translate([resource], { standalone: true }).gateways.get(EDGE);
  publisher.publish(new Map([[EDGE, { generation: 1, config: pieces }]]));
  const review = async () => ({ namespace: 'default', serviceAccount: 'edge-hopgate', pod: 'edge-1' });
  const server = await listen(t, createConfigServer({ tls, publisher, review, bootstrap: () => plan.bootstrap }));

  const { url, tokenFile } = addressOf(t, server);
  const adminPort = await freePort();
  const env = {
    HOPGATE_LOG_LEVEL: 'info',
    HOPGATE_GATEWAY: EDGE,
    HOPGATE_OPERATOR: url,
    HOPGATE_OPERATOR_CA: authority.cert,
    HOPGATE_TOKEN_FILE: tokenFile,
    HOPGATE_WORK_DIR: scratchFolder(t),
  };
  const pod = spawnHopgate(t, ['gateway', '--bind', '127.0.0.1', '--admin', `127.0.0.1:${adminPort}`], { env });
  await eventually(() => publisher.reports().length === 1, { timeout: 90_000 });

  function status() {
    // As the leader would have them from another replica.
    const reports = podReports.parse(JSON.parse(JSON.stringify(publisher.reports())));
    const service = { status: { loadBalancer: { ingress: [{ ip: '192.0.2.1' }] } } };
    const evidence = { gateway: resource, plan, service, deployment: { status: { readyReplicas: 1 } }, reports };
    const { statuses, problems } = translate([resource], { standalone: true, observe: () => observeGateway(evidence) });
    const { conditions } = statuses.find((each) => each.resource.kind === 'Gateway').status;
    const named = (name) => conditions.find(({ type }) => type === name);
    return { redis: named('hopgate.io/RedisUsable'), programmed: named('Programmed').message, problems };
  }
  return { pod, server, publisher, status, ready: async () => (await send(adminPort, '/readyz')).status === 200 };
}

test("an ACL without TIME is named in the pod's log and on the Gateway, until it is mended", async (t) => {
  const redis = await startRedis(t);
  const { limits } = documentedAcl();
  await setUser([redis], [...limits, '-time'], 'hunter2');
  const { pod, server, status, ready } = await startPod(t, { redis: { url: asUser(redis.url, 'hunter2') } });
  const fault = `Cannot use Redis at 127.0.0.1:${redis.port} for rate limits: its ACL does not allow TIME`;
  const message = `The pod edge-1 reports: ${fault}`;
  await eventually(() => assert.equal(status().redis?.message, message));
  const { redis: condition, programmed, problems } = status();
  assert.deepEqual(
    [condition.status, condition.reason, programmed],
    ['False', 'RedisCheckFailed', 'Ready for traffic'],
  );
  assert.deepEqual(
    problems.map((problem) => problem.message),
    [message],
  );
  assert.ok(pod.stderr.includes(fault) && !pod.stderr.includes('hunter2'), pod.stderr);
  assert.ok(await ready());

  for (const socket of server.sockets) socket.destroy();
  await eventually(() => pod.stderr.match(/Following the config stream/g).length === 2);
  await eventually(() => assert.equal(status().redis?.message, message));

  await setUser([redis], limits, 'hunter2');
  await eventually(() => status().redis === undefined && pod.stderr.includes('Redis passes its checks again'));
});

test("a pod trusts each server's own authority, and names the faults of both", async (t) => {
  const [first, second] = [redisTls(t), redisTls(t)];
  const settings = ['cluster-enabled yes', `cluster-port ${await freePort()}`];
  const [limits, cache] = [await startRedis(t, { tls: first, settings }), await startRedis(t, { tls: first })];
  const { status } = await startPod(t, {
    redis: { url: limits.url, authority: first.ca },
    cacheRedis: { url: cache.url, authority: second.ca },
  });
  const both = /for rate limits: it is in cluster mode.*; .* for the cache: (unable to verify|self-signed)/;
  await eventually(() => assert.match(status().redis.message, both));
});

test("a server without an authority keeps the system's, whatever the other server has", async (t) => {
  async function trusted(servers) {
    const { variables } = await unpackBootstrap(planFor(servers).bootstrap, scratchFolder(t));
    return Object.values(variables).map((file) => readFileSync(file, 'utf8'));
  }
  const [own, managed] = [{ url: 'rediss://own', authority: authority.cert }, { url: 'rediss://managed' }];
  const [ofLimits, ofCache] = await trusted({ redis: own, cacheRedis: managed });
  assert.equal(ofLimits, authority.cert);
  assert.ok(ofCache.includes(authority.cert) && rootCertificates.some((root) => ofCache.includes(root)));
  assert.deepEqual(await trusted({ redis: managed, cacheRedis: own }), [ofCache, ofLimits]);
  assert.deepEqual(await trusted({ redis: own }), [authority.cert]);
  assert.deepEqual(await trusted({ redis: managed }), []);
});
