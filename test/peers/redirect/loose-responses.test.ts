import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ONE_READING } from '../../gateway/protocols/http1/loose-responses.ts';
import { send } from '../../support/http.ts';
import { startRawBackend } from '../../support/raw.ts';
import { startBesideEnvoy, startBesideNginx } from './peers.ts';

const REFUSED_BY = { 'a head and chunks in bare LFs': 'Envoy', 'a 100 in bare LFs': 'nginx' };

test('what is accepted from a backend has the same reading in nginx and Envoy', async (t) => {
  let answer = 'HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n';
  const backend = await startRawBackend(t, (peer) => peer.write(answer));
  const { ours, theirs: nginx } = await startBesideNginx(t, backend.port);
  const { theirs: Envoy } = await startBesideEnvoy(t, backend.port);
  for (const [name, response] of Object.entries(ONE_READING)) {
    answer = response;
    for (const [proxy, port] of Object.entries({ ours, nginx, Envoy })) {
      if (REFUSED_BY[name] === proxy) continue;
      assert.partialDeepStrictEqual(await send(port, '/files'), { status: 200, text: 'hello' }, `${proxy}: ${name}`);
    }
  }
});
