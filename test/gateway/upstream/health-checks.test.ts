import assert from 'node:assert/strict';
import { once } from 'node:events';
import http2 from 'node:http2';
import https from 'node:https';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Server, ServerCredentials } from '@grpc/grpc-js';
import { EndpointHealth, SLOW_START_MS } from '../../../gateway/upstream/health/health.ts';
import { authorityConfigMap, certificate } from '../../support/certificates.ts';
import { runHopgate } from '../../support/command.ts';
import { startGateway } from '../../support/gateway.ts';
import { listen, startBackend } from '../../support/http.ts';
import { backendPolicy, gateway, route, service } from '../../support/manifests.ts';
import { freePort } from '../../support/ports.ts';
import { startTcpBackend, tcpListener, tcpRoute } from '../../support/relays.ts';
import { eventually } from '../../support/wait.ts';
import { backendTlsPolicy, clock, portsOf, routeTo, tally } from './support.ts';

const checked = (id, check, more?) =>
  backendPolicy(id, { healthCheck: { interval: '100ms', timeout: '20s', ...check }, ...more });
const HEALTHZ = { path: '/healthz' };
const unhealthy = (edge, count) => eventually(() => edge.metric('hopgate_upstream_unhealthy_endpoints') === count);
const passes = (edge) =>
  eventually(() => edge.metric('hopgate_upstream_health_checks_total', { result: 'passed' }) > 0);

/** It serves its name whatever its `health`. */
async function startChecked(t, name, health = 200) {
  const backend = await startBackend(t, ({ url }, response) => {
    if (url === '/healthz') backend.probes.push(performance.now());
    response.writeHead(url === '/healthz' ? backend.health : 200).end(name);
  });
  return Object.assign(backend, { health, probes: [] });
}

describe('health checks', { concurrency: true }, () => {
  test('the first check decides alone, and later ones by their thresholds', () => {
    const health = new EndpointHealth();
    const after = (results) =>
      [...results].map((result) => {
        health.checked(result === '+', { healthyThreshold: 2, unhealthyThreshold: 3 }, 1);
        return health.unhealthy ? '-' : '+';
      });
    assert.equal(after('-+-++--+---').join(''), '----++++++-');
  });

  test('an endpoint is taken out before any request, comes back, and is used when no other is left', async (t) => {
    const [sick, well] = [await startChecked(t, 'sick', 503), await startChecked(t, 'well')];
    const time = clock();
    const plain = [gateway(), route('app'), service('app', portsOf([sick, well]))];
    const edge = await startGateway(t, [plain, checked('app', { ...HEALTHZ, host: 'app.test' })], time);
    await unhealthy(edge, 1);
    assert.equal(sick.requests[0].headers.host, 'app.test');
    assert.deepEqual(await tally(edge, 20), { well: 20 });
    sick.health = 204;
    await unhealthy(edge, 0);
    time.pass(SLOW_START_MS);
    assert.ok((await tally(edge, 60)).sick > 10);
    sick.health = well.health = 302;
    await unhealthy(edge, 2);
    assert.equal((await edge.send('/')).status, 200);

    await edge.apply(plain);
    assert.equal(edge.metric('hopgate_upstream_unhealthy_endpoints'), 0);
    const checks = edge.metric('hopgate_upstream_health_checks_total');
    await sleep(300);
    assert.equal(edge.metric('hopgate_upstream_health_checks_total'), checks);
  });

  test("a backend that fails them loses its share to the rule's others, or to its standby", async (t) => {
    const [a, b] = [await startChecked(t, 'a', 500), await startChecked(t, 'b')];
    const resources = [
      gateway(),
      routeTo({ a: 9, b: 1 }),
      service('a', a.port),
      service('b', b.port),
      checked('a', HEALTHZ),
    ];
    const edge = await startGateway(t, resources);
    await unhealthy(edge, 1);
    assert.deepEqual(await tally(edge, 10), { b: 10 });
    await edge.apply([resources, backendPolicy('b', { standby: true })]);
    assert.deepEqual(await tally(edge, 10), { b: 10 });
    a.health = 200;
    await unhealthy(edge, 0);
    assert.deepEqual(await tally(edge, 10), { a: 10 });
  });

  /** Load can only widen the gaps between one prober's checks. */
  async function assertOneProber(backend) {
    await eventually(() => {
      const last = backend.probes.slice(-8);
      assert.ok(last.length === 8 && last.at(-1) - last[0] >= 7 * 95, String(last));
    });
  }

  test('a Service port is probed once, whatever routes lead to it', async (t) => {
    const backend = await startChecked(t, 'app');
    const routes = Array.from({ length: 20 }, (_, at) => route(`r${at}`, { path: `/${at}`, backend: 'app' }));
    const listeners = [{ name: 'http', port: 80, protocol: 'HTTP' }, tcpListener()];
    const resources = [
      gateway(listeners),
      routes,
      tcpRoute('app'),
      service('app', backend.port),
      checked('app', HEALTHZ),
    ];
    await startGateway(t, resources);
    await assertOneProber(backend);
  });

  test('one worker probes, and all obey', async (t) => {
    const [sick, well] = [await startChecked(t, 'sick'), await startChecked(t, 'well')];
    const resources = [route('app'), service('app', portsOf([sick, well])), checked('app', HEALTHZ)];
    const hopgate = await runHopgate(t, resources, ['--workers', '2']);
    await assertOneProber(well);
    sick.health = 500;
    const knowing = ({ text }) => text.match(/^hopgate_upstream_unhealthy_endpoints\{.*\} 1$/gm)?.length;
    await eventually(async () => knowing(await hopgate.admin('/metrics')) === 2);
    assert.deepEqual(await tally(hopgate, 30), { well: 30 });
    const [{ policies, endpoints }] = JSON.parse((await hopgate.admin('/status')).text).backends.rows;
    assert.deepEqual([policies, endpoints.rows.map(({ health }) => health)], [['default/app'], ['unhealthy', 'ready']]);
  });

  test('silence, garbage, a closed connection and a closed port fail each kind of check that can tell', async (t) => {
    const servers = [() => {}, (socket) => socket.end('nonsense\r\n\r\n'), (socket) => socket.resetAndDestroy()];
    const ports = [...portsOf(await Promise.all(servers.map((serve) => startTcpBackend(t, serve)))), await freePort()];
    for (const [check, appProtocol] of [[HEALTHZ], [HEALTHZ, 'kubernetes.io/h2c'], [{ grpc: {} }]]) {
      const app = [service('app', ports, { appProtocol }), checked('app', { ...check, timeout: '200ms' })];
      await unhealthy(await startGateway(t, [gateway(), route('app'), app]), 4);
    }
    const edge = await startGateway(t, [
      gateway(),
      route('app'),
      service('app', [ports[0], ports[3]]),
      checked('app', { tcp: {} }),
    ]);
    await passes(edge);
    await unhealthy(edge, 1);
  });

  test('a check speaks HTTP/2 and TLS where requests do', async (t) => {
    const authority = certificate('ca');
    const answer = (_request, response) => response.end();
    const secure = await listen(t, https.createServer(certificate('app.test', { issuer: authority }), answer));
    const h2c = await listen(t, http2.createServer(answer));
    const rest = [gateway(), route('app'), checked('app', HEALTHZ), authorityConfigMap('ca', authority)];
    await passes(await startGateway(t, [rest, service('app', h2c.port, { appProtocol: 'kubernetes.io/h2c' })]));
    await passes(await startGateway(t, [rest, service('app', secure.port), backendTlsPolicy('app', 'app.test')]));
    await unhealthy(await startGateway(t, [rest, service('app', secure.port), backendTlsPolicy('app', 'b.test')]), 1);
  });

  test("a gRPC server's health service is asked", async (t) => {
    const same = (bytes) => bytes;
    const codecs = { requestDeserialize: same, responseSerialize: same };
    let status = 2;
    const server = new Server();
    server.addService(
      { check: { path: '/grpc.health.v1.Health/Check', ...codecs } },
      {
        check: ({ request }, reply) =>
          String(request) === '\n\x04shop' ? reply(null, Buffer.of(8, status)) : reply({ code: 5 }),
      },
    );
    const port = await new Promise((resolve) =>
      server.bindAsync('127.0.0.1:0', ServerCredentials.createInsecure(), (_error, bound) => resolve(bound)),
    );
    t.after(() => server.forceShutdown());
    const asking = (name) => [
      gateway(),
      route('app'),
      service('app', port),
      checked('app', { grpc: { service: name } }),
    ];
    const edge = await startGateway(t, asking('shop'));
    await unhealthy(edge, 1);
    status = 1;
    await unhealthy(edge, 0);
    await edge.apply(asking('unknown'));
    await unhealthy(edge, 1);
  });

  test('a probe leaves no connection open', async (t) => {
    const backend = await startBackend(t, (_request, response) => response.write('an endless body'));
    await startGateway(t, [gateway(), route('app'), service('app', backend.port), checked('app', HEALTHZ)]);
    const [socket] = await once(backend, 'connection');
    await eventually(() => socket.destroyed);
  });
});
