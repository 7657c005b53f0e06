import { Writable } from 'node:stream';
import { startGateway } from '../../../support/gateway.ts';
import { startBackend } from '../../../support/http.ts';
import { gateway, policy, route, service } from '../../../support/manifests.ts';

/** Stands for standard output. */
export function capture() {
  const output = new Writable({
    write(chunk, _encoding, done) {
      output.text += chunk;
      done();
    },
  });
  return Object.assign(output, { text: '', lines: () => output.text.split('\n').slice(0, -1) });
}

/** An app that hands /download off to a private, cached store, with the bytes charged to a tenant. */
export async function startStory(t, options = {}) {
  const app = await startBackend(t, (request, response) => {
    if (request.url.startsWith('/download/hang')) return;
    if (request.url.startsWith('/download/status/')) response.statusCode = Number(request.url.slice(-3));
    else response.setHeader('X-Accel-Redirect', '/files/a?part=1&X-Amz-Signature=hunter2');
    response.end();
  });
  const store = await startBackend(t, (_request, response) => {
    response.writeHead(200, { 'Cache-Control': 'public, max-age=600', 'Content-Length': 8 }).end('the file');
  });
  const resources = [
    gateway(),
    service('app', app.port),
    service('store', store.port),
    route('app', { path: '/download' }),
    route('store', { path: '/files', internal: true }),
    policy('InternalRedirectPolicy', 'handoff', 'app', { handoff: {} }),
    policy('CachePolicy', 'files', 'store'),
    policy('RateLimitDescriptor', 'bytes', 'app', {
      entries: [{ key: 'tenant', header: 'X-Tenant' }],
      limit: { tokens: 1_000_000, per: '1h' },
      hitsAddend: { format: '%BYTES_SENT%' },
    }),
  ];
  return { app, store, ...(await startGateway(t, resources, options)) };
}
