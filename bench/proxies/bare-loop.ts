// The least that Node can do for a row: it passes each read on as it is, and parses, checks and counts nothing. It relies
// on a request, and a response that is no stream, arriving in one read.
import { hash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import net from 'node:net';
import tls from 'node:tls';
import { METER } from '../../gateway/filters/rate-limit/stores/script.ts';
import { tuneV8 } from '../../gateway/process/tuning.ts';
import { readInto } from '../../gateway/protocols/wire/internals.ts';
import { SOCKETS_PER_PORT } from '../../gateway/server/listen/acceptor.ts';
import { CIPHERS } from '../../gateway/server/listen/tls.ts';

export interface BareSettings {
  port: number;
  originPort: number;
  /** Whether a connection ends with its first response. */
  closes: boolean;
  /** Where set, each request first waits for a call of the gateway's own script, whose reply is not read. */
  redisPort?: number;
  /** The origin's answer is dropped, and after two such calls, to admit and to charge, this is sent from memory. */
  download?: string;
  tls?: { certificateFile: string; keyFile: string };
}

type Link = net.Socket & { peer?: Link };

/** Six doubles, and their framing. */
const REPLY_BYTES = 55;

const settings = JSON.parse(process.argv[2] as string) as BareSettings;
const buffer = Buffer.allocUnsafeSlow(64 * 1024);
const idle: Link[] = [];
const same = (): undefined => undefined;

const download =
  settings.download === undefined
    ? undefined
    : Buffer.from(`HTTP/1.1 200 OK\r\nContent-Length: ${settings.download.length}\r\n\r\n${settings.download}`);

function destroy(this: Link): void {
  this.destroy();
}

function fromOrigin(this: Link, length: number): boolean {
  const text = buffer.toString('latin1', 0, length);
  if (download !== undefined) afterRedis(() => afterRedis(() => this.peer?.write(download)));
  else if (settings.closes) {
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

function forward(client: Link, text: string): void {
  client.peer ??= idle.pop() ?? dial();
  client.peer.peer = client;
  // Without its last field, `Connection: close`, so that the origin's connection is kept.
  client.peer.write(settings.closes ? text.replace('Connection: close\r\n', '') : text, 'latin1');
}

/** Gives what holds a step until Redis has answered for it. Those that come while a call is out share the next. */
function throughRedis(port: number): (step: () => void) => void {
  const commandOf = (...words: string[]): string =>
    `*${words.length}\r\n${words.map((word) => `$${Buffer.byteLength(word)}\r\n${word}\r\n`).join('')}`;
  const digest = hash('sha1', METER);
  let calls = 0;
  let asked: (() => void)[] = [];
  let waiting: (() => void)[] = [];
  function call(): void {
    [asked, waiting] = [waiting, []];
    const script = ++calls === 1 ? ['eval', METER] : ['evalsha', digest];
    const input = `[${calls},0,[1e9,1000,1e9,0,0],[],[],[1,1,1,0],[]]`;
    redis.write(commandOf(...script, '2', `receipt:${process.pid}`, 'bucket', input));
  }
  function fromRedis(length: number): boolean {
    if (length !== REPLY_BYTES) throw new Error(`Redis said ${buffer.toString('latin1', 0, length)}`);
    for (const step of asked) step();
    asked = [];
    if (waiting.length > 0) call();
    return true;
  }
  const redis = net.connect({ host: '127.0.0.1', port, noDelay: true });
  readInto(redis, buffer, fromRedis, same);
  return (step) => {
    waiting.push(step);
    if (asked.length === 0) call();
  };
}

const afterRedis = settings.redisPort === undefined ? (step: () => void) => step() : throughRedis(settings.redisPort);

function fromClient(this: Link, length: number): boolean {
  const text = buffer.toString('latin1', 0, length);
  if (settings.redisPort === undefined || download !== undefined) forward(this, text);
  else afterRedis(() => forward(this, text));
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
