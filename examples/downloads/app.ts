// Decides who may download what, and leaves the bytes to the gateway.
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';

/** A real app would look the key up. Here `Bearer NAME-key` stands for the tenant NAME. */
const API_KEY = /^Bearer ([a-z0-9-]{1,40})-key$/;
const DOWNLOAD = /^\/downloads\/(\w[\w.-]{0,99})(?:\?|$)/;
/** The name stays escaped as the client sent it. The gateway has resolved its dot segments, and refuses hidden ones. */
const IN_BUCKET = /^\/files\/([^?]+)/;

const server = createServer((request, response) => {
  const tenant = API_KEY.exec(request.headers.authorization ?? '')?.[1];
  const file = DOWNLOAD.exec(request.url ?? '')?.[1];
  const name = IN_BUCKET.exec(request.url ?? '')?.[1];
  if (tenant === undefined) {
    response.writeHead(401, { 'WWW-Authenticate': 'Bearer' }).end('Send "Authorization: Bearer acme-key"\n');
  } else if (name !== undefined) {
    const object = `/my-bucket/${tenant}/${name}`;
    if (request.method === 'PUT') response.writeHead(307, { Location: object, 'X-Tenant': tenant }).end();
    else response.writeHead(200, { 'X-Accel-Redirect': object, 'X-Tenant': tenant }).end();
  } else if (file === undefined) {
    response.writeHead(404).end('Try /downloads/report.csv\n');
  } else {
    response.setHeader('X-Accel-Redirect', file === 'film.bin' ? `/library/${file}` : `/private/${file}`);
    response.setHeader('X-Tenant', tenant);
    response.setHeader('Content-Disposition', `attachment; filename="${tenant}-${file}"`);
    response.end();
  }
});

server.listen(Number(process.env.PORT ?? 9001), process.env.HOST ?? '127.0.0.1', () => {
  console.log(`app listens on port ${(server.address() as AddressInfo).port}`);
});
process.once('SIGTERM', () => server.close());
