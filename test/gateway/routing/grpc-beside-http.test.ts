import assert from 'node:assert/strict';
import http2 from 'node:http2';
import { test } from 'node:test';
import { startGateway } from '../../support/gateway.ts';
import { listen, startBackend } from '../../support/http.ts';
import { connectHttp2, sendHttp2 } from '../../support/http2.ts';
import { gateway, route, service } from '../../support/manifests.ts';

test('a GRPCRoute and an HTTPRoute with no matches share a host by protocol, whichever is first', async (t) => {
  const web = await startBackend(t, (_request, response) => response.writeHead(200, { by: 'web' }).end());
  const grpc = await listen(
    t,
    http2.createServer((_request, response) => response.writeHead(200, { by: 'grpc' }).end()),
  );
  const rules = (name) => [{ backendRefs: [{ name, port: 80 }] }];
  const base = [gateway(), service('web', web.port), service('grpc', grpc.port)];
  const grpcRoute = (name) => ({ ...route(name, { rules: rules('grpc') }), kind: 'GRPCRoute' });
  const edge = await startGateway(t, base);
  const session = connectHttp2(t, edge.port());
  const types = ['application/grpc', 'application/grpc+proto', 'application/grpc-web', 'text/html'];
  const servers = () =>
    Promise.all(
      types.map(
        async (type) =>
          (await sendHttp2(session, { ':path': '/a.B/C', ':method': 'POST', 'content-type': type }, { body: 'a' }))
            .headers.by,
      ),
    );
  for (const name of ['a', 'z']) {
    await edge.apply([base, grpcRoute(name), route('m', { rules: rules('web') })]);
    assert.deepEqual(await servers(), ['grpc', 'grpc', 'web', 'web']);
  }
  await edge.apply([base, grpcRoute('z')]);
  assert.deepEqual(await servers(), Array(4).fill('grpc'));
});
