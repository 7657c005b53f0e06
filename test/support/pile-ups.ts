// Clients that make a gateway hold memory, and a bystander who must be served meanwhile. They aim only at the given address.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import { block, CONTINUATION, frame, HEADERS, PREFACE, pseudo, SETTINGS } from './frames.ts';

const BLOCK = Buffer.alloc(64 * 1024);
const STREAMS = 128;
/** A connection that the gateway has cut is opened again after this. */
const RETURN_MS = 1000;
const TLS_CONTEXT = tls.createSecureContext();
const ignore = () => {};

/** Writes for as long as the peer takes it. */
function flood(stream) {
  const more = () => {
    while (stream.writable && stream.write(BLOCK));
  };
  stream.on('drain', more);
  more();
}

/** Takes a kilobyte or so a second. */
function sip(stream) {
  const timer = setInterval(() => stream.read(1024), 1000);
  stream.once('close', () => clearInterval(timer));
}

function overHttp1(text, behave = ignore) {
  return ({ host, port }) => {
    const socket = net.connect(port, host, () => {
      socket.write(text, 'latin1');
      behave(socket);
    });
    return socket;
  };
}

function overHttp2(headers, behave = ignore) {
  return ({ host, port }) => {
    const session = http2.connect(`http://${host}:${port}`, { maxSessionMemory: 1000 }, () => {
      for (let i = 0; i < STREAMS; i++) open();
    });
    function open() {
      if (session.closed || session.destroyed) return;
      const stream = session.request(headers).on('error', ignore);
      stream.on('response', (head) => head[':status'] !== 200 && stream.destroy());
      stream.once('close', () => setTimeout(open, RETURN_MS).unref());
      behave(stream);
    }
    return session;
  };
}

const CLIENT_HELLO = await new Promise((write) => tls.connect({ socket: new Duplex({ read: ignore, write }) }));

function stalledHandshake({ host, tlsPort }) {
  return net.connect(tlsPort, host, function () {
    this.resume().write(CLIENT_HELLO);
  });
}

export const UPGRADE = 'GET /events HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n';

function idleWebSocket({ host, tlsPort }) {
  const socket = tls.connect({ host, port: tlsPort, secureContext: TLS_CONTEXT, rejectUnauthorized: false });
  socket.write(UPGRADE);
  return socket.once('data', (head) => head.includes(' 101 ') || socket.destroy());
}

const request = (line, more = '') => `${line} HTTP/1.1\r\nHost: a\r\n${more}\r\n`;
const leaveOnAnswer = (socket) => socket.once('data', () => socket.destroy());
const PADDING = 'a'.repeat(15_000);
const HALF_A_BLOCK = [
  PREFACE + frame(SETTINGS, 0, 0) + frame(HEADERS, 0, 1, block(pseudo())),
  frame(CONTINUATION, 0, 1, block([['x', PADDING]])).repeat(8),
].join('');

/** Each with how many connections more than fill a pod of a gigabyte. */
export const PILE_UPS = {
  'paused downloads over HTTP/1.1': [3000, overHttp1(request('GET /endless'))],
  'paused downloads over HTTP/2': [120, overHttp2({ ':path': '/endless' })],
  'slow readers over HTTP/1.1': [3000, overHttp1(request('GET /endless'), sip)],
  'slow readers over HTTP/2': [120, overHttp2({ ':path': '/endless' }, sip)],
  'stalled uploads over HTTP/1.1': [
    3000,
    overHttp1(request('PUT /never', 'Content-Length: 1000000000\r\n'), (socket) => flood(leaveOnAnswer(socket))),
  ],
  'stalled uploads over HTTP/2': [120, overHttp2({ ':method': 'PUT', ':path': '/never' }, flood)],
  'half-sent heads over HTTP/1.1': [
    15_000,
    overHttp1(`GET /never HTTP/1.1\r\nHost: a\r\nX: ${PADDING.repeat(4)}`, leaveOnAnswer),
  ],
  'half-sent heads over HTTP/2': [10_000, overHttp1(HALF_A_BLOCK, (socket) => socket.resume())],
  'a backend that never answers, over HTTP/1.1': [
    8000,
    overHttp1(request('GET /never', `X: ${PADDING.repeat(4)}\r\n`), leaveOnAnswer),
  ],
  'a backend that never answers, over HTTP/2': [60, overHttp2({ ':path': '/never', x: PADDING.repeat(4) })],
  'stalled TLS handshakes': [15_000, stalledHandshake],
  'idle WebSockets': [12_000, idleWebSocket],
};

/** Keeps `scale` times the pile-up's connections open for as long as this process lives. */
export async function pileUp(name, target, scale) {
  const [count, connect] = PILE_UPS[name];
  const enter = () =>
    connect(target)
      .on('error', ignore)
      .once('close', () => setTimeout(enter, RETURN_MS));
  for (let i = 1; i <= Math.ceil(count * scale); i++) {
    enter();
    if (i % 100 === 0) await sleep(20);
  }
}

/** Runs one of the programs beside this file until the test ends or `stop` is called. `said` is its first output. */
async function startProgram(t, file, args = []) {
  const child = spawn(process.execPath, [join(import.meta.dirname, file), ...args], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  const stop = () => child.kill('SIGKILL') && exited;
  t.after(stop);
  const [said] = await Promise.race([
    once(child.stdout, 'data'),
    exited.then(() => Promise.reject(new Error(`${file} ended`))),
  ]);
  return { said: String(said), stop };
}

export function startPileUp(t, name, target, scale = 1) {
  return startProgram(t, 'pile-up-program.ts', [name, JSON.stringify(target), String(scale)]);
}

/** Gives its port. */
export async function startPileUpBackend(t) {
  return Number((await startProgram(t, 'pile-up-backend.ts')).said);
}

/** Small and large requests without pause, on kept and new connections, in both protocols. `stop` gives what it saw. */
export function startBystander(t, { host, port, localAddress }) {
  const seen = { served: 0, failures: [], slowest: 0, slowestWas: '' };
  const agent = new http.Agent({ keepAlive: true });
  const createConnection = () => net.connect({ host, port, localAddress, noDelay: true });
  const session = http2.connect(`http://${host}:${port}`, { createConnection }).on('error', ignore);
  const overOne = (agent) => (path) =>
    new Promise((resolve, reject) => {
      http
        .get({ host, port, localAddress, path, agent }, (response) =>
          resolve([response.headers, response.statusCode, response]),
        )
        .on('error', reject);
    });
  const overTwo = (path) =>
    new Promise((resolve, reject) => {
      const stream = session.request({ ':path': path }).on('error', reject);
      stream.on('response', (headers) => resolve([headers, headers[':status'], stream]));
    });
  let stopped = false;
  const running = [overOne(agent), overOne(false), overTwo].map(async (get, way) => {
    for (let i = 0; !stopped; i++) {
      const [size, started] = [i % 10 === 9 ? 1_000_000 : 1000, performance.now()];
      const what = `${['kept', 'new', 'HTTP/2'][way]} connection, ${size} bytes`;
      try {
        const [headers, status, body] = await get(`/bytes/${size}`);
        const { length } = Buffer.concat(await body.toArray());
        if (status !== 200 || length !== size)
          throw new Error(`${status} ${headers['proxy-status']} with ${length} bytes`);
        seen.served++;
      } catch (error) {
        seen.failures.push(`${what}: ${error.message}`);
      }
      const took = Math.round(performance.now() - started);
      if (took > seen.slowest) Object.assign(seen, { slowest: took, slowestWas: what });
      await sleep(20);
    }
  });
  async function stop() {
    stopped = true;
    await Promise.all(running);
    agent.destroy();
    session.destroy();
    return seen;
  }
  t.after(() => {
    stopped = true;
  });
  return { seen, stop };
}
