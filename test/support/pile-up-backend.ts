// A program: the backend of pile-ups.ts. `/never` reads nothing and says nothing, `/endless` never stops sending, and
// `/bytes/N` and `/cached/N` send that many. `/events` and a WebSocket say little and stay open. `/forget` ends all
// HTTP connections. It imports nothing of ours, as a pod runs it from a ConfigMap.
import { createServer } from 'node:http';

const BLOCK = Buffer.alloc(1 << 20);

const server = createServer(
  { maxHeaderSize: 1 << 17, requestTimeout: 0, keepAliveTimeout: 600_000 },
  (request, response) => {
    const [, kind, size] = request.url.split(/[/?]/);
    if (kind === 'never') return;
    if (kind === 'forget') return response.end(() => server.closeAllConnections());
    if (kind === 'events') return response.setHeader('Content-Type', 'text/event-stream').write('data: hello\n\n');
    if (kind === 'cached') response.setHeader('Cache-Control', 'max-age=3600');
    if (kind !== 'endless') return response.end(BLOCK.subarray(0, Number(size)));
    const more = () => {
      while (response.write(BLOCK.subarray(0, 1 << 16)));
    };
    response.setHeader('Content-Length', 1e12).on('drain', more);
    more();
  },
);
server.on('upgrade', (_request, socket) => {
  socket.on('error', () => {}).on('end', () => socket.destroy());
  socket.resume().write('HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n');
});
server.listen({ port: Number(process.env.PORT ?? 0), host: process.env.HOST ?? '127.0.0.1', backlog: 4096 }, () => {
  console.log(server.address().port);
});
process.once('SIGTERM', () => process.exit(0));
