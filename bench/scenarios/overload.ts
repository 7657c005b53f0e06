// How many good answers a gateway still gives, and how soon it answers its probes, at twice the load that it can serve.
// The other core cannot offer twice the plain speed, so the gateway is slowed in two ways.
// SLOWED=signature or SLOWED=tenth chooses one, and ROUNDS=N repeats each run.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { chosen } from '../harness/chosen.ts';
import { Client } from '../harness/client.ts';
import { Program } from '../harness/program.ts';
import { Stage } from '../harness/stage.ts';
import { bodyOf, CONNECTIONS, HOST, headersOf, pathOf, requestsOf, type Workload } from '../harness/workload.ts';
import { startHopgate } from '../proxies/hopgate.ts';

const WORKLOAD: Workload = { work: 'plain', protocol: 'http' };
/** A client gives up after this, so a later answer is not a good one. */
const PATIENCE_MS = 1000;
const MAX_CONNECTIONS = 9000;
const TARGET = 0.8;
const ROUNDS = Number(process.env.ROUNDS ?? 1);
/** Until the gateway's queues are as they were before an overload. */
const RECOVERY_MS = 5000;

/** Sends one request, and says whether it got a good answer. */
type Ask = () => Promise<boolean>;
type Clients = (port: number) => { ask: Ask; close(): void };

/** As a load balancer's pool: a request takes a free connection or opens one, and closes it to give up. */
const overHttp1 = (port: number, keepsAlive = true): ReturnType<Clients> => {
  const request = requestsOf(WORKLOAD, port)[0] as string;
  const idle: Client[] = [];
  let busy = 0;
  async function ask(): Promise<boolean> {
    if (busy >= MAX_CONNECTIONS) return false;
    busy++;
    const giveUp = new AbortController();
    let client = idle.pop();
    const timer = setTimeout(() => (client === undefined ? giveUp.abort() : client.close()), PATIENCE_MS);
    try {
      client ??= await Client.open(port, bodyOf(WORKLOAD), giveUp.signal);
      await client.send(request);
      if (keepsAlive) idle.push(client);
      else client.close();
      return true;
    } catch {
      client?.close();
      return false;
    } finally {
      busy--;
      clearTimeout(timer);
    }
  }
  return { ask, close: () => idle.splice(0).map((client) => client.close()) };
};

/** Requests go round the connections, and one that finds its connection's streams all taken has failed. */
const overHttp2: Clients = (port) => {
  const headers = { ...headersOf(0), ':authority': HOST, ':path': pathOf(WORKLOAD, 0) };
  const links: { session: http2.ClientHttp2Session; open: number }[] = [];
  let turn = 0;
  async function ask(): Promise<boolean> {
    const at = turn++ % CONNECTIONS;
    if (links[at]?.session.closed !== false || links[at].session.destroyed)
      links[at] = { session: http2.connect(`http://127.0.0.1:${port}`).on('error', () => {}), open: 0 };
    const link = links[at];
    if (link.open >= 128) return false;
    link.open++;
    const stream = link.session.request(headers).on('error', () => {});
    const timer = setTimeout(() => stream.close(http2.constants.NGHTTP2_CANCEL), PATIENCE_MS);
    let status: number | undefined;
    stream.on('response', (head) => {
      status = head[':status'];
    });
    await new Promise((resolve) => stream.resume().on('close', resolve));
    clearTimeout(timer);
    link.open--;
    return status === 200 && stream.rstCode === http2.constants.NGHTTP2_NO_ERROR;
  }
  return { ask, close: () => links.splice(0).map(({ session }) => session.destroy()) };
};

/** Good answers a second, where each of that many clients waits for its answer before it asks again. */
async function closedLoop(ask: Ask, clients: number, seconds: number): Promise<number> {
  const end = performance.now() + seconds * 1000;
  let good = 0;
  const run = async (): Promise<void> => {
    while (performance.now() < end) if (await ask()) good++;
  };
  await Promise.all(Array.from({ length: clients }, run));
  return good / seconds;
}

/** Requests fall due at that rate whatever becomes of the earlier ones. The first third does not count, as queues fill and V8 compiles the paths that are new. */
async function openLoop(ask: Ask, rate: number, seconds: number): Promise<{ offered: number; good: number }> {
  const start = performance.now();
  const counted = { offered: 0, good: 0 };
  for (let sent = 0, elapsed = 0; elapsed < seconds; elapsed = (performance.now() - start) / 1000) {
    const weight = elapsed < seconds / 3 ? 0 : 1.5 / seconds;
    for (; sent < elapsed * rate; sent++) {
      counted.offered += weight;
      void ask().then((isGood) => {
        if (isGood) counted.good += weight;
      });
    }
    await sleep(1);
  }
  await sleep(2 * PATIENCE_MS);
  return counted;
}

/** As the kubelet does: on a new connection each time. Gives the slowest, in milliseconds. */
async function probe(admin: string, seconds: number): Promise<number> {
  let slowest = 0;
  for (const end = performance.now() + seconds * 1000; performance.now() < end; await sleep(500)) {
    const started = performance.now();
    const [response] = await once(http.get(`http://${admin}/readyz`, { agent: false }), 'response');
    if (response.resume().statusCode !== 200) throw new Error(`A probe got ${response.statusCode}.`);
    slowest = Math.max(slowest, performance.now() - started);
  }
  return slowest;
}

const CLIENTS: Record<string, Clients> = {
  'HTTP/1.1': overHttp1,
  'HTTP/2': overHttp2,
  'A connection for each request': (port) => overHttp1(port, false),
};

const SLOWED = {
  signature: { way: 'checking a signature', work: 'signed', loops: 0, seconds: 15 },
  tenth: { way: 'on a tenth of a core', work: 'plain', loops: 9, seconds: 45 },
} as const;
const RUNS = chosen('SLOWED', SLOWED).flatMap(([, slowed]) =>
  Object.entries(CLIENTS).map(([name, clients]) => [`${name}, ${slowed.way}`, clients, slowed] as const),
);

const stage = new Stage({
  rounds: 1,
  seconds: 0,
  warmUp: 0,
  hopgate: [join(import.meta.dirname, '../../dist/cli/main.js')],
});
await stage.startOrigin();
for (const [name, clients, { work, loops, seconds }] of RUNS) {
  const { port, program, admin = '' } = await startHopgate(stage, { ...WORKLOAD, work });
  const { ask, close } = clients(port);
  await closedLoop(ask, CONNECTIONS, 10);
  const rivals = Array.from(
    { length: loops },
    () => new Program(stage.cores.proxy, ['sh', '-c', 'while :; do :; done']),
  );
  const results: { best: number; offered: number; good: number; slowest: number }[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    const rates: number[] = [];
    for (const count of [CONNECTIONS, 4 * CONNECTIONS]) rates.push(await closedLoop(ask, count, 5));
    const best = Math.max(...rates);
    const [load, slowest] = await Promise.all([openLoop(ask, 2 * best, seconds), probe(admin, seconds)]);
    results.push({ best, ...load, slowest });
    close();
    await sleep(RECOVERY_MS);
  }
  const shares = results.map(({ best, good }) => (good / best).toFixed(2));
  const whole = (key: keyof (typeof results)[number]): string =>
    results.map((result) => Math.round(result[key]).toLocaleString('en-US')).join(' ');
  console.log(
    `${name}: ${shares.join(' ')} of its best (target: ${TARGET}). A second, at best ${whole('best')}; offered ${whole('offered')};`,
    `good answers ${whole('good')}. The slowest probe took ${whole('slowest')} ms of 5,000`,
  );
  await Promise.all([program, ...rivals].map((each) => each.stop()));
}
process.exit();
