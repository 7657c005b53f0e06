import assert from 'node:assert/strict';
import http2 from 'node:http2';
import { test } from 'node:test';
import protobuf from 'protobufjs';
import { startGateway } from '../../../support/gateway.ts';
import { listen, startBackend } from '../../../support/http.ts';
import { gateway, route, service } from '../../../support/manifests.ts';

async function startSite(t, authoriser, externalAuth) {
  const app = await startBackend(t, (_request, response) =>
    response.writeHead(200, { a0: 'app', a1: 'app', a2: 'app', a3: 'app' }).end(),
  );
  const filters = [{ type: 'ExternalAuth', externalAuth: { ...externalAuth, backendRef: { name: 'auth', port: 80 } } }];
  return {
    app,
    ...(await startGateway(t, [
      gateway(),
      route('app', { filters }),
      service('app', app.port),
      service('auth', authoriser.port),
    ])),
  };
}

test('Proxy-Authorization reaches the service where it is listed, and never the backend', async (t) => {
  for (const [allowedHeaders, shown] of [
    [['Proxy-Authorization'], 'Bearer a'],
    [[], undefined],
  ]) {
    const authoriser = await startBackend(t);
    const site = await startSite(t, authoriser, { protocol: 'HTTP', http: { allowedHeaders } });
    await site.send('/', { headers: { 'Proxy-Authorization': 'Bearer a' } });
    assert.deepEqual(
      [authoriser, site.app].map(({ requests }) => requests[0].headers['proxy-authorization']),
      [shown, undefined],
    );
  }
});

test("each append_action holds against the backend's response", async (t) => {
  // A CheckResponse's ok_response (3) and its response_headers_to_add (6), each a header (1) and an append_action (3).
  const writer = protobuf.Writer.create().uint32(26).fork();
  for (const name of ['a0', 'a1', 'a2', 'a3', 'b0', 'b1', 'b2', 'b3']) {
    writer.uint32(50).fork().uint32(10).fork().uint32(10).string(name).uint32(18).string('auth').ldelim();
    writer.uint32(24).int32(Number(name[1])).ldelim();
  }
  const message = writer.ldelim().finish();
  const server = http2.createServer((_request, response) => {
    response.writeHead(200, { 'content-type': 'application/grpc' }).addTrailers({ 'grpc-status': '0' });
    response.end(Buffer.concat([Buffer.from([0, 0, 0, 0, message.length]), message]));
  });
  const { headers } = await (await startSite(t, await listen(t, server), { protocol: 'GRPC', grpc: {} })).send('/');
  const values = (letter) => [0, 1, 2, 3].map((action) => headers[letter + action]);
  assert.deepEqual(values('a'), ['app, auth', 'app', 'auth', 'auth']);
  assert.deepEqual(values('b'), ['auth', 'auth', 'auth', undefined]);
});
