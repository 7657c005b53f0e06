// The least that Node can do for a row: it passes each read on as it is, and parses, checks and counts nothing. It relies
// on a request, and a response that is no stream, arriving in one read.
import { readFileSync } from 'node:fs';
import net from 'node:net';
import tls from 'node:tls';
import { tuneV8 } from '../../gateway/process/tuning.ts';
import { readInto } from '../../gateway/protocols/wire/internals.ts';
import { SOCKETS_PER_PORT } from '../../gateway/server/listen/acceptor.ts';
import { CIPHERS } from '../../gateway/server/listen/tls.ts';

export interface BareSettings {
  port: number;
  originPort: number;
  /** Whether a connection ends with its first response. */
  closes: boolean;
  tls?: { certificateFile: string; keyFile: string };
}

type Link = net.Socket & { peer?: Link };

const settings = JSON.parse(process.argv[2] as string) as BareSettings;
const buffer = Buffer.allocUnsafeSlow(64 * 1024);
const idle: Link[] = [];
const same = (): undefined => undefined;

function destroy(this: Link): void {
  this.destroy();
}

function fromOrigin(this: Link, length: number): boolean {
  const text = buffer.toString('latin1', 0, length);
  if (settings.closes) {
    this.peer?.end(text.replace('keep-alive', 'close'), 'latin1');
    idle.push(this);
  } else this.peer?.write(text, 'latin1');
  return true;
}

function dial(): Link {
  const socket = net.connect({ host: '127.0.0.1', port: settings.originPort, noDelay: true }).on('error', destroy);
  readInto(socket, buffer, fromOrigin, same);
  return socket;
}

function fromClient(this: Link, length: number): boolean {
  this.peer ??= idle.pop() ?? dial();
  this.peer.peer = this;
  // Without its last field, `Connection: close`, so that the origin's connection is kept.
  const text = buffer.toString('latin1', 0, length);
  this.peer.write(settings.closes ? text.replace('Connection: close\r\n', '') : text, 'latin1');
  return true;
}

function serve(socket: net.Socket): void {
  readInto(socket.on('error', destroy), buffer, fromClient, same);
  socket.resume();
}

const secure =
  settings.tls &&
  tls.createServer(
    { cert: readFileSync(settings.tls.certificateFile), key: readFileSync(settings.tls.keyFile), ciphers: CIPHERS },
    serve,
  );
for (let i = 0; i < SOCKETS_PER_PORT; i++) {
  net
    .createServer(
      { noDelay: true, pauseOnConnect: true },
      secure ? (socket) => secure.emit('connection', socket) : serve,
    )
    .listen({ host: '127.0.0.1', port: settings.port, reusePort: true });
}
tuneV8();
