import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import tls from 'node:tls';
import { ticketSecretFor } from '../../../../operator/publish/ticket-secret.ts';
import { authorityConfigMap, certificate, tlsSecret } from '../../../support/certificates.ts';
import { runHopgate } from '../../../support/command.ts';
import { startGateway } from '../../../support/gateway.ts';
import { startBackend } from '../../../support/http.ts';
import { gateway, route, service } from '../../../support/manifests.ts';
import { freePort } from '../../../support/ports.ts';

const HOUR = 3_600_000;
const NOON = Date.UTC(2026, 11, 1, 12);
const authority = certificate('authority');
const [site, renewed, client] = ['a.test', 'a.test', 'client'].map((name) => certificate(name, { issuer: authority }));
const VALIDATING = {
  tls: { frontend: { default: { validation: { caCertificateRefs: [{ group: '', kind: 'ConfigMap', name: 'ca' }] } } } },
};

function https(port, hostname) {
  return { name: 'web', port, protocol: 'HTTPS', hostname, tls: { certificateRefs: [{ name: 'site' }] } };
}

/** One request. It rejects unless that is answered with 200. */
async function visit(port, options) {
  const socket = tls.connect({ host: '127.0.0.1', port, servername: 'a.test', ca: authority.cert, ...options });
  const result = {};
  socket.on('session', (session) => Object.assign(result, { session }));
  await once(socket, 'secureConnect');
  result.resumed = socket.isSessionReused();
  socket.write('GET / HTTP/1.0\r\nHost: a.test\r\n\r\n');
  assert.match(String(Buffer.concat(await socket.toArray())), /^HTTP\/1.1 200/);
  return result;
}

for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
  describe(maxVersion, () => {
    async function startPod(
      t,
      { name = 'default/edge', startedAt = NOON, now = () => NOON, pair = site, ...more } = {},
    ) {
      const edge = gateway([https(443, more.hostname)], more.spec);
      const app = [route('app'), service('app', (await startBackend(t)).port)];
      const resources = [edge, tlsSecret('site', pair), authorityConfigMap('ca', authority), app];
      const pod = await startGateway(t, resources, { now, tickets: ticketSecretFor(name, 'key', startedAt) });
      return (options) => visit(pod.port(443), { maxVersion, ...options });
    }

    for (const hostname of [undefined, 'a.test']) {
      test(`a pod resumes the session of another that began days earlier, for ${hostname ?? 'any host'}`, async (t) => {
        const { session } = await (await startPod(t, { hostname, startedAt: NOON - 100 * HOUR }))();
        assert.equal((await (await startPod(t, { hostname }))({ session })).resumed, true);
      });
    }

    test('another Gateway, and another certificate, resume nothing', async (t) => {
      const { session } = await (await startPod(t))();
      for (const changes of [{ name: 'default/other' }, { pair: renewed }])
        assert.equal((await (await startPod(t, changes))({ session })).resumed, false);
    });

    test('the keys change twice a day, and do not come back with the clock', async (t) => {
      let time = NOON;
      const pod = await startPod(t, { now: () => time });
      const { session } = await pod();
      time += 11 * HOUR;
      assert.equal((await pod({ session })).resumed, true);
      time += HOUR;
      const later = await pod({ session });
      assert.deepEqual([later.resumed, (await pod({ session: later.session })).resumed], [false, true]);
      time = NOON;
      assert.equal((await pod({ session })).resumed, false);
    });

    test('no session takes the place of a client certificate', async (t) => {
      const [open, guarded] = [await startPod(t), await startPod(t, { spec: VALIDATING })];
      const sessions = [(await open()).session, (await guarded(client)).session];
      for (const session of sessions) {
        await assert.rejects(guarded({ session }));
        assert.equal((await guarded({ ...client, session })).resumed, false);
      }
    });
  });
}

test("workers resume each other's sessions", async (t) => {
  const port = await freePort();
  const set = gateway([https(port)]);
  set.metadata.name = 'secure';
  const app = route('app');
  app.spec.parentRefs = [{ name: 'secure' }];
  await runHopgate(
    t,
    [set, tlsSecret('site', site), app, service('app', (await startBackend(t)).port)],
    ['--workers', '2'],
  );
  const { session } = await visit(port);
  for (let i = 0; i < 6; i++) assert.equal((await visit(port, { session })).resumed, true);
});
