// Downloads through a hand-off, beside nginx with `slice`: what ranges cost the store, and what hits from disk cost us.
// DOWNLOADS=rows,start,seeks,hits chooses among the parts. It needs 7 GiB of disk.
// For the seeks, PROXIES=Hopgate,nginx chooses who runs, and SCALE=0.25 shrinks their number, the objects and the disk.

import { connect } from 'node:net';
import { join } from 'node:path';
import { DIRECTORY } from '../../gateway/filters/cache/tiers/disk/schema.ts';
import { chosen } from '../harness/chosen.ts';
import { freePort, isListening, Program } from '../harness/program.ts';
import { median } from '../harness/statistics.ts';
import { cores, MiB, startRedis } from './cache/stage.ts';
import { type Entrant, type Setting, startHopgate, startNginx } from './downloads/proxies.ts';
import { download, type Part, Store } from './downloads/store.ts';

const GiB = 1024 * MiB;
const SCALE = Number(process.env.SCALE ?? 1);
if (!(SCALE >= 0.01)) throw new Error('SCALE must be a number, and at least 0.01.');
const store = await new Store().start();
const inMib = (bytes: number): string => `${Math.round(bytes / MiB).toLocaleString('en')} MiB`;

async function using<Result>(starting: Promise<Entrant>, work: (proxy: Entrant) => Promise<Result>): Promise<Result> {
  const proxy = await starting;
  return work(proxy).finally(() => proxy.stop());
}

async function rows(): Promise<void> {
  const shared = async (...settings: string[]): Promise<Setting> => ({
    flags: ['--redis', await startRedis(settings)],
    policy: { store: 'Shared', maxObjectSize: '4Gi' },
  });
  const thrice = (parts: Part[]): Part[] => [...parts, ...parts, ...parts];
  const table: [string, Setting, Part[]][] = [
    [
      '1 KiB of each of six 60 MiB files, three times',
      {},
      thrice([1, 2, 3, 4, 5, 6].map((seed) => ({ seed, length: 60 * MiB, start: 30 * MiB, end: 30 * MiB + 1024 }))),
    ],
    [
      'Four 1 MiB ranges of 500 MiB',
      await shared(),
      [0, 100, 200, 400].map((at) => ({ seed: 1, length: 500 * MiB, start: at * MiB, end: (at + 1) * MiB })),
    ],
    ['The last 10 MiB of a cold 3 GiB object', await shared(), [{ seed: 1, length: 3 * GiB, start: -10 * MiB }]],
    [
      'The last 1 MiB of 500 MiB, three times, with a Redis of 256 MB',
      await shared('--maxmemory', '256mb', '--maxmemory-policy', 'allkeys-lru'),
      thrice([{ seed: 1, length: 500 * MiB, start: -MiB }]),
    ],
    ['All of 3 GiB, twice', { disk: 5 * GiB }, [1, 1].map((seed) => ({ seed, length: 3 * GiB }))],
  ];
  for (const [title, setting, parts] of table) {
    const costs: string[] = [];
    for (const start of [startHopgate, startNginx]) {
      await using(start(store.port, setting), async ({ port }) => {
        for (const part of parts) await download(port, part);
        const { sent, requests } = await store.take();
        costs.push(`${inMib(sent)} in ${requests}`);
      });
    }
    console.log(`${title}: the store sent ${costs[0]} requests, and to nginx ${costs[1]}`);
  }
}

/** A range of an object that nobody has asked for, at another place each time. */
async function start(): Promise<void> {
  const measure = async (port: number, from = 'download'): Promise<string> => {
    const times: number[] = [];
    for (let seed = 0; seed < 60; seed++) {
      const start = Math.floor(((seed * 0.618) % 1) * (3 * GiB - MiB));
      times.push(await download(port, { seed, length: 3 * GiB, start, end: start + 65_536 }, from));
      await store.take();
    }
    return `${median(times).toFixed(1)} ms (the first ${times[0]?.toFixed(1)}, the slowest after it ${Math.max(...times.slice(1)).toFixed(1)})`;
  };
  for (const delay of [0, 30]) {
    store.delay = delay;
    const setting = { disk: GiB, flags: ['--redis', await startRedis()], policy: { store: 'Shared' } };
    const direct = await measure(store.port, 'files');
    const ours = await using(startHopgate(store.port, setting), ({ port }) => measure(port));
    const theirs = await using(startNginx(store.port, setting), ({ port }) => measure(port));
    console.log(
      `First byte of a cold range, the store waiting ${delay} ms: the store ${direct}, Hopgate ${ours}, nginx ${theirs}`,
    );
  }
  store.delay = 0;
}

async function seeks(): Promise<void> {
  let state = 19;
  const random = (): number => {
    state = (state * 48_271) % 2_147_483_647;
    return state / 2_147_483_647;
  };
  const length = Math.round(SCALE * GiB);
  const parts = Array.from({ length: Math.round(SCALE * 16_000) }, (): Part => {
    const size = 1 + Math.floor(random() * MiB);
    const start = Math.floor(random() * (length - size));
    return { seed: Math.floor(random() * 20), length, start, end: start + size };
  });
  const setting = { disk: 5 * length, flags: ['--cache-memory', '256Mi'] };
  const proxies = {
    Hopgate: () => startHopgate(store.port, setting),
    nginx: () => startNginx(store.port, setting, true),
  };
  for (const [name, start] of chosen('PROXIES', proxies)) {
    await using(start(), async ({ port, program, diskMebibytes }) => {
      const memory = [0, 0, 0, 0];
      const disk: Promise<number>[] = [];
      let next = 0;
      await store.take();
      const [began, cpuBefore] = [performance.now(), program.cpuSeconds];
      const client = async (): Promise<void> => {
        for (let at = next++; at < parts.length; at = next++) {
          await download(port, parts[at] as Part);
          const quarter = Math.floor((4 * at) / parts.length);
          if (at % 20 === 0) memory[quarter] = Math.max(memory[quarter] as number, program.residentMebibytes);
          if (at % 1000 === 999 || at === parts.length - 1) disk.push(diskMebibytes());
        }
      };
      await Promise.all(Array.from({ length: 200 }, client));
      const figures = [
        `${((performance.now() - began) / 1000).toFixed(1)} s`,
        `${(program.cpuSeconds - cpuBefore).toFixed(1)} s of CPU`,
        `the store sent ${inMib((await store.take()).sent)}`,
        `peak disk ${inMib(Math.max(...(await Promise.all(disk))) * MiB)}`,
      ];
      if (name === 'Hopgate') figures.push(`peak memory by quarter ${memory.map(Math.round).join(', ')} MiB`);
      console.log(`${parts.length} seeks in ${inMib(20 * length)}, ${name}: ${figures.join('; ')}`);
    });
  }
}

/** A client that only counts, so that it is not what limits the rate. */
function drain(port: number, length: number): Promise<void> {
  return new Promise((resolve, reject) => {
    let received = 0;
    const callback = (count: number): boolean => {
      received += count;
      if (received > length) resolve(void socket.destroy());
      return true;
    };
    const socket = connect({ port, host: '127.0.0.1', onread: { buffer: Buffer.allocUnsafe(MiB), callback } });
    socket.on('close', () => reject(new Error('A download was cut short'))).on('error', reject);
    socket.write(`GET /download/1/${length} HTTP/1.1\r\nHost: 127.0.0.1:${port}\r\n\r\n`);
  });
}

async function hits(): Promise<void> {
  const setting = { disk: 5 * GiB, flags: ['--cache-memory', '16Mi'] };
  const [ours, theirs] = [await startHopgate(store.port, setting), await startNginx(store.port, setting)];
  for (const { port } of [ours, ours, ours, theirs]) await download(port, { seed: 1, length: GiB });
  await store.take();
  const files = join(ours.directory, DIRECTORY, 'blocks');
  const port = await freePort();
  const program = new Program(cores.proxy, [
    process.execPath,
    join(import.meta.dirname, 'downloads/bare-loop.ts'),
    String(port),
    files,
  ]);
  await program.waitUntil(() => isListening(port));
  const entrants = Object.entries({ Hopgate: ours, nginx: theirs, 'the bare loop': { port, program } }).map(
    ([name, server]) => ({ name, ...server, rates: [] as number[] }),
  );
  for (let round = 0; round < 5; round++) {
    for (const { port, program, rates } of entrants) {
      const before = program.cpuSeconds;
      await Promise.all([1, 2, 3, 4].map(() => drain(port, GiB)));
      rates.push((4 * GiB) / (program.cpuSeconds - before));
    }
  }
  if ((await store.take()).sent > 0) throw new Error('Not all of the downloads were hits');
  console.log(
    `Hits from disk, for each CPU-second: ${entrants.map(({ name, rates }) => `${name} ${inMib(median(rates))}`).join(', ')}`,
  );
  await Promise.all([ours.stop(), theirs.stop(), program.stop()]);
}

// Exiting is what stops the children.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));
for (const [, run] of chosen('DOWNLOADS', { rows, start, seeks, hits })) await run();
process.exit();
