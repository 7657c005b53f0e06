// The client and the backend of a warm-up. They parse nothing, so that nearly all of its time goes to the gateway's code.
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Server, type Socket } from 'node:net';
import { readInto } from '../../protocols/wire/internals.ts';

export const LOOPBACK = '127.0.0.1';
/** Every message ends with this byte, and is short enough to come in one read. */
const LAST_BYTE = 0x0a;

const FIELDS = [
  'Host: warm-up.invalid:8080',
  'User-Agent: Mozilla/5.0 (compatible; Hopgate warm-up)',
  'Accept: application/json, */*',
  'Accept-Encoding: gzip, br',
  'Accept-Language: en',
  'Cookie: first=1; second=2',
  'X-Warm-Up: yes',
].join('\r\n');
const CONTENT = `${'x'.repeat(999)}\n`;
const GET = Buffer.from(`GET /some/path/1 HTTP/1.1\r\n${FIELDS}\r\n\r\n`);
const REQUESTS = [
  ...new Array<Buffer>(14).fill(GET),
  Buffer.from(`GET /some/path?with=query HTTP/1.1\r\n${FIELDS}\r\n\r\n`),
  Buffer.from(`POST /some/path HTTP/1.1\r\n${FIELDS}\r\nContent-Length: ${CONTENT.length}\r\n\r\n${CONTENT}`),
];
const RESPONSE = Buffer.from(
  `HTTP/1.1 200 OK\r\nServer: warm-up\r\nDate: Thu, 01 Jan 2026 00:00:00 GMT\r\nContent-Type: text/plain\r\nContent-Length: ${CONTENT.length}\r\nConnection: keep-alive\r\nCache-Control: no-store\r\n\r\n${CONTENT}`,
);

const scratch = Buffer.allocUnsafeSlow(16 * 1024);

/** Calls `onMessage` at the end of each read that ends a message. */
function onMessages(socket: Socket, onMessage: () => void): void {
  const onRead = (length: number, buffer: Buffer): boolean => {
    if (buffer[length - 1] === LAST_BYTE) onMessage();
    return true;
  };
  socket.on('error', () => socket.destroy());
  if (readInto(socket, scratch, onRead, () => undefined)) socket.resume();
  else socket.on('data', (chunk: Buffer) => onRead(chunk.length, chunk));
}

export async function startBackend(): Promise<{ server: Server; port: number }> {
  const server = createServer({ noDelay: true }, (socket) => onMessages(socket, () => socket.write(RESPONSE)));
  // Without `exclusive`, node:cluster gives all workers the same free port, and one another's connections.
  await once(server.listen({ host: LOOPBACK, port: 0, exclusive: true }), 'listening');
  return { server, port: (server.address() as AddressInfo).port };
}

/** Sends up to `count` requests on one connection, one after another, for as long as `goesOn`. */
export async function converse(port: number, count: number, goesOn: () => boolean, signal: AbortSignal): Promise<void> {
  const socket = connect({ host: LOOPBACK, port, noDelay: true });
  const stop = (): void => void socket.destroy();
  signal.addEventListener('abort', stop);
  try {
    await once(socket, 'connect', { signal });
    let sent = 0;
    const send = (): void => {
      if (sent < count && goesOn()) socket.write(REQUESTS[sent++ % REQUESTS.length] as Buffer);
      else socket.end();
    };
    onMessages(socket, send);
    send();
    await once(socket, 'close');
  } finally {
    signal.removeEventListener('abort', stop);
  }
}
