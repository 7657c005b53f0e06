// 100,000 accounts: what their keys cost a request, their memory in Redis, and a month's export beside traffic.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Redis } from 'ioredis';
import { dumpPage, restore } from '../../gateway/filters/rate-limit/records/index.ts';
import { ROOT } from '../../gateway/metering-api/group.ts';
import { digestOf, newKey } from '../../gateway/services/accounts/key.ts';
import { AccountStore } from '../../gateway/services/accounts/store.ts';
import { startLoad } from '../harness/clients.ts';
import { p99AtRate } from '../harness/latency.ts';
import { inTurns } from '../harness/load.ts';
import { freePort, Program } from '../harness/program.ts';
import { type RunningProxy, Stage } from '../harness/stage.ts';
import { median } from '../harness/statistics.ts';
import type { Workload } from '../harness/workload.ts';
import { manifestsFor, policy, resource } from '../proxies/manifests.ts';

const ACCOUNTS = 100_000;
/** All that one policy can take from Secrets. */
const SECRET_KEYS = 10_000;
const RATE = 2000;
const COMMAND = join(import.meta.dirname, '../../dist/cli/main.js');

const stage = new Stage({ rounds: 7, seconds: 2, warmUp: 6, hopgate: [COMMAND] });
await stage.startOrigin();
const url = await stage.startRedis();
const redis = new Redis(url);
const memoryUsed = async (): Promise<number> => Number(/used_memory:(\d+)/.exec(await redis.info('memory'))?.[1]);

async function start(...resources: object[]): Promise<RunningProxy> {
  const [port, admin] = [await freePort(), `127.0.0.1:${await freePort()}`];
  const files = [
    await manifestsFor(stage, { work: 'plain', protocol: 'http' }, port),
    ...resources.map((each) => JSON.stringify(each)),
  ];
  const flags = ['-f', ...files.map((text) => stage.write('hopgate.yaml', text)), '--admin', admin, '--redis', url];
  const program = new Program(stage.cores.proxy, [process.execPath, COMMAND, 'run', '--access-log', 'off', ...flags]);
  await program.waitUntil(async () => (await fetch(`http://${admin}/readyz`).catch(() => undefined))?.ok === true);
  return { port, program, admin };
}

/** Straight into the store, as the API would take a minute. */
async function signUp(): Promise<string[]> {
  const store = new AccountStore(redis, 'default');
  const signers = await store.ensureSigner();
  const keys = Array.from({ length: ACCOUNTS }, () => newKey(signers));
  const created = Date.now();
  const write = (key: string, i: number) =>
    store.write(`customer-${i}`, undefined, {
      claims: { plan: 'pro' },
      created,
      keys: [{ digest: digestOf(key), created }],
    });
  for (let at = 0; at < ACCOUNTS; at += 1000)
    await Promise.all(keys.slice(at, at + 1000).map((key, i) => write(key, at + i)));
  return keys;
}

/** Loads until each key has come at least once. */
async function useEveryKey({ port }: RunningProxy, workload: Workload & { keys: string[] }): Promise<void> {
  let seconds = stage.settings.warmUp;
  while ((await startLoad(stage, port, workload, seconds).requests()) < workload.keys.length) seconds *= 2;
}

/** Gives every bucket a charge on each of 31 days. */
async function fillTheMonth(month: string): Promise<void> {
  const first = Date.parse(month) / 86_400_000;
  const days = Array.from({ length: 31 }, (_, i) => ({ day: first + i, total: 1000, sent: 0 }));
  let cursor: string | undefined;
  do {
    const page = await dumpPage(redis, 'default', cursor);
    const records = page.records.map((each) =>
      'record' in each ? { ...each, record: { ...each.record, days } } : each,
    );
    await restore(redis, 'default', records, true);
    cursor = page.cursor;
  } while (cursor !== undefined);
}

const empty = await memoryUsed();
const keys = await signUp();
const withAccounts = await memoryUsed();
const using = (count: number) => ({ work: 'plain' as const, protocol: 'http' as const, keys: keys.slice(0, count) });
const issued = policy('AccessPolicy', 'callers', ['all'], { apiKeys: { issued: true } });
const stringData = Object.fromEntries(keys.slice(0, SECRET_KEYS).map((key, i) => [`customer-${i}`, key]));
const inSecret = [
  resource('v1', 'Secret', 'keys', { stringData }),
  policy('AccessPolicy', 'callers', ['all'], { apiKeys: { secretRefs: [{ name: 'keys' }] } }),
];

const field = [
  { label: "A Secret's keys, 10,000 in use", proxy: await start(...inSecret), workload: using(SECRET_KEYS) },
  { label: 'Issued keys, 10,000 in use', proxy: await start(issued), workload: using(SECRET_KEYS) },
  { label: 'Issued keys, 100,000 in use', proxy: await start(issued), workload: using(ACCOUNTS) },
];
for (const { proxy, workload } of field) await useEveryKey(proxy, workload);
const rounds: number[][] = [];
for (let round = 0; round < stage.settings.rounds; round++) rounds.push(await inTurns(stage, field));
for (const [i, { label, proxy }] of field.entries()) {
  const speed = median(rounds.map((speeds) => speeds[i] as number));
  const share = median(rounds.map((speeds) => (speeds[i] as number) / (speeds[0] as number)));
  const memory = `${Math.round(proxy.program.residentMebibytes)} MiB`;
  console.log(`${label}: ${Math.round(speed)} requests a CPU second, ${share.toFixed(3)} of the first, ${memory}`);
  await proxy.program.stop();
}

const limit = { entries: [{ key: 'account', claim: 'sub' }], limit: { tokens: '1T', resets: 'Month' }, ledger: {} };
const billing = await start(issued, policy('RateLimitDescriptor', 'calls', ['all'], limit));
await useEveryKey(billing, using(ACCOUNTS));
const month = new Date().toISOString().slice(0, 7);
await fillTheMonth(month);
const each = (bytes: number): number => Math.round(bytes / ACCOUNTS);
console.log(`Redis: ${each(withAccounts - empty)} bytes for an account with a claim and a key,`);
console.log(`  and ${each((await memoryUsed()) - withAccounts)} for its bucket with 31 days of ledger`);

async function exportTheMonth(): Promise<number> {
  const started = performance.now();
  const args = [COMMAND, 'usage', 'default/calls', '--period', month, '--csv', '--admin', billing.admin as string];
  // The command shares a core with the clients, whose delays are not the gateway's.
  const { stdout } = await promisify(execFile)('nice', [process.execPath, ...args], { maxBuffer: 2 ** 28 });
  const rows = stdout.trimEnd().split('\n').length - 1;
  if (rows !== ACCOUNTS) throw new Error(`The export has ${rows} rows`);
  return (performance.now() - started) / 1000;
}

const p99 = async (seconds: number) => (await p99AtRate(billing.port, using(1000), RATE, seconds)).toFixed(1);
await fetch(`http://${billing.admin}${ROOT}`);
await p99(2);
const calm = await p99(4);
const [seconds, during] = await Promise.all([exportTheMonth(), p99(4)]);
console.log(`The month's export: ${seconds.toFixed(1)} s (target: 10 s)`);
console.log(`  99th percentile at ${RATE} requests a second: ${calm} ms before, ${during} ms in its first 4 s`);
const metrics = await (await fetch(`http://${billing.admin}/metrics`)).text();
console.log(metrics.match(/^hopgate_rate_limit_store_failures_total.*/gm)?.join('\n') ?? '  No decision missed Redis');
process.exit();
