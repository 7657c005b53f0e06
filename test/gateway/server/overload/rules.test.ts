// The three rules, in a real process with a small budget.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import { certificate, tlsSecret } from '../../../support/certificates.ts';
import { runHopgate, scratchFolder } from '../../../support/command.ts';
import { listen } from '../../../support/http.ts';
import { filteredRoute, gateway, policy, route, service } from '../../../support/manifests.ts';
import { startPileUp, startPileUpBackend, UPGRADE } from '../../../support/pile-ups.ts';
import { freePort } from '../../../support/ports.ts';
import { connect, startProxy } from '../../../support/raw.ts';
import { eventually } from '../../../support/wait.ts';

const MIB = 1 << 20;
const get = (path, more = '') => `GET ${path} HTTP/1.1\r\nHost: a\r\n${more}\r\n`;
const HEAVY_UPGRADE = UPGRADE.replace('\r\n\r\n', `\r\nX: ${'a'.repeat(40_000)}\r\n\r\n`);
const until = (check) => eventually(check, { timeout: 90_000, interval: 100 });

async function startSite(t, resources, flags) {
  const site = await runHopgate(
    t,
    [service('app', await startPileUpBackend(t)), resources],
    ['--warm-up', '0s', ...flags],
  );
  const metric = async (series) => {
    const lines = (await site.admin('/metrics')).text.split('\n');
    return Number(lines.find((line) => line.startsWith(`${series} `)).split(' ')[1]);
  };
  return Object.assign(site, { metric });
}

/** Gives the socket once it has a head, which is its `head`. All else is read and dropped. */
function ask(t, port, text, options = {}) {
  const socket = net.connect({ port, host: '127.0.0.1', ...options }).on('error', () => {});
  t.after(() => socket.destroy());
  socket.write(text);
  return new Promise((resolve) => {
    socket.once('data', (head) => resolve(Object.assign(socket, { head: String(head) })));
    socket.once('close', () => resolve(Object.assign(socket, { head: '' })));
  });
}

const isHeld = ({ head }) => /^HTTP\/1.1 (101|200)/.test(head);

/** On a busy machine some are closed or refused for want of CPU, which says nothing of memory. */
const isRefused = (socket) => !isHeld(socket) && !/^$|details="overloaded"/.test(socket.head);

/** Opens streams until one is refused, and gives those that are held with that one's head. */
async function fill(t, port, text) {
  const held = [];
  for (;;) {
    const batch = await Promise.all(Array.from({ length: 25 }, () => ask(t, port, text)));
    held.push(...batch.filter(isHeld));
    if (batch.some(isRefused)) return { held, refusal: batch.find(isRefused).head };
  }
}

const pace = policy('RateLimitDescriptor', 'pace', 'app', {
  entries: [{ key: 'host', header: 'Host' }],
  limit: { tokens: '256Ki', per: '1s' },
  hitsAddend: { format: '%BYTES_SENT%' },
  onExhausted: 'Pace',
});

for (const [name, text, ...more] of [
  ['idle WebSockets', HEAVY_UPGRADE],
  ['paced downloads', get('/endless'), pace],
]) {
  test(`a pod that is full of ${name} refuses their client, lets another in, and cuts none`, async (t) => {
    const site = await startSite(t, [route('app'), more], ['--memory', '256Mi', '--access-log', 'off']);
    const { held, refusal } = await fill(t, site.port, text);
    assert.match(refusal, /^HTTP\/1.1 503 .*Retry-After: 1/s);
    assert.match(refusal, /details="memory_full"/);
    assert.ok(held.length > 150, `It held ${held.length}`);
    assert.ok(isHeld(await ask(t, site.port, get('/bytes/1'), { localAddress: '127.0.0.2' })));
    // Longer than it takes to count as stalled.
    await sleep(7000);
    assert.deepEqual(
      [await site.metric('hopgate_memory_cuts_total'), held.filter(({ closed }) => closed).length],
      [0, 0],
    );
  });
}

test("a request that is given up leaves no port taken while memory is short: its backend's connection is reset", async (t) => {
  const silent = await listen(t, net.createServer());
  const routes = [route('app'), route('silent', { path: '/silent' }), service('silent', silent.port)];
  const site = await startSite(t, routes, ['--memory', '256Mi']);
  async function endAtBackend() {
    const client = net.connect({ port: site.port, host: '127.0.0.1', localAddress: '127.0.0.2' });
    client.write(get('/silent'));
    const [socket] = await once(silent, 'connection');
    await once(socket, 'data');
    client.resetAndDestroy();
    return once(socket, 'end').then(
      () => 'closed',
      ({ code }) => code,
    );
  }
  assert.equal(await endAtBackend(), 'closed');
  await fill(t, site.port, HEAVY_UPGRADE);
  assert.equal(await endAtBackend(), 'ECONNRESET');
});

test('a paused download that is cut has its cause in the log', async (t) => {
  const site = await startSite(t, route('app'), ['--memory', '256Mi']);
  await startPileUp(t, 'paused downloads over HTTP/1.1', { host: '127.0.0.1', port: site.port }, 0.1);
  await until(() => site.stdout.includes('"status":200,"cause":"stalled_memory_short","ending":"failed"'));
});

test('the memory that stalled handshakes took goes back to the kernel', {
  skip: process.platform !== 'linux' && 'ONLY LINUX IS KNOWN TO',
}, async (t) => {
  const tlsPort = await freePort();
  const secure = gateway([
    { name: 'tls', port: tlsPort, protocol: 'HTTPS', tls: { certificateRefs: [{ name: 'tls' }] } },
  ]);
  const resources = [
    { ...secure, metadata: { name: 'secure', namespace: 'default' } },
    tlsSecret('tls', certificate('a')),
  ];
  const site = await startSite(t, resources, ['--memory', '384Mi', '--limit', 'headerTimeout=5m']);
  const resident = () => site.metric('process_resident_memory_bytes');
  const before = await resident();
  const pileUp = await startPileUp(t, 'stalled TLS handshakes', { host: '127.0.0.1', tlsPort }, 0.15);
  await until(async () => (await resident()) > before + 140 * MIB);
  // What it allocates now lies above all that, and stays.
  const later = tls.connect({ port: tlsPort, host: '127.0.0.1', localAddress: '127.0.0.2', rejectUnauthorized: false });
  t.after(() => later.destroy());
  await new Promise((resolve) => later.on('error', () => {}).once('secureConnect', resolve));
  await pileUp.stop();
  await until(async () => (await resident()) < before + 70 * MIB);
});

test('200 quiet compressed streams leave a pod of 1Gi with room, and its pages compressed', async (t) => {
  const site = await startSite(t, filteredRoute('app', 'compress'), ['--memory', '1Gi']);
  const open = () => ask(t, site.port, get('/events', 'Accept-Encoding: zstd, br\r\n'));
  await Promise.all(Array.from({ length: 200 }, open));
  await until(async () => (await site.metric('hopgate_memory_bytes{holder="decoders"}')) > 100 * MIB);
  await sleep(1200);
  assert.equal(await site.metric('hopgate_memory_pressure'), 0);
  assert.match((await open()).head, /Content-Encoding: /);
});

test("V8's heap limit is at least a worker's budget", {
  skip: process.execve === undefined && 'THIS NODE CANNOT RESTART ITSELF',
}, async (t) => {
  const filter = join(scratchFolder(t), 'heap.mjs');
  const header = "response.headers.add('X-Limit', String(getHeapStatistics().heap_size_limit))";
  const create = `() => async (request, next) => { const response = await next(request); ${header}; return response; }`;
  writeFileSync(
    filter,
    `import { getHeapStatistics } from 'node:v8'; export default { name: 'heap', create: ${create} };`,
  );
  const site = await startSite(t, filteredRoute('app', 'heap'), [
    '--filter',
    filter,
    '--memory=20Gi',
    '--workers',
    '2',
  ]);
  const limit = Number((await site.send('/bytes/1')).headers['x-limit']) / MIB;
  assert.ok(limit >= 10_240 && limit < 10_500, `${limit} MiB`);
});

test('at the limit of connections, a client within its share takes the oldest of the client with most', async (t) => {
  const { port, metric } = await startProxy(t, (_request, response) => response.end(), { limits: { connections: 64 } });
  const many = [];
  for (let i = 1; i <= 64; i++) {
    many.push(await connect(t, port()));
    await eventually(() => metric('hopgate_open_connections') === i);
  }
  assert.match((await ask(t, port(), get('/'))).head, /details="too_many_connections"/);
  const others = [];
  for (let i = 0; i < 3; i++) others.push(isHeld(await ask(t, port(), get('/'), { localAddress: '127.0.0.2' })));
  assert.deepEqual([others, metric('hopgate_open_connections')], [[true, true, false], 64]);
  await eventually(() => many[0].socket.readableEnded || many[0].socket.closed);
  assert.equal(many[2].socket.readableEnded, false);
});
