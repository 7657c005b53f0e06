import { setTimeout as sleep } from 'node:timers/promises';
import { blame } from './blame.ts';
import { type Load, startLoad } from './clients.ts';
import type { RunningProxy, Stage } from './stage.ts';
import { CONNECTIONS, originRequestsEach, type Workload } from './workload.ts';

const HANDSHAKE_SECONDS = 1;
const SETTLE_MS = 15;
const TURN_MS = 200;
/** The kernel counts CPU time in hundredths of a second, so less than this would be mostly rounding. */
const MIN_CPU_SECONDS = 0.1;

interface Runner {
  label: string;
  proxy: RunningProxy;
  workload: Workload;
}

/** Lets the proxy's compiler, pools and cache settle. Over HTTP/1.1, every response is compared byte for byte. */
export async function warmUp(stage: Stage, proxy: RunningProxy, workload: Workload): Promise<void> {
  const { warmUp: seconds } = stage.settings;
  // A chat stream lasts as long as its load, so one long load would run the code for a request only 200 times.
  const loads = workload.work === 'chat' ? new Array<number>(seconds).fill(1) : [seconds];
  for (const length of loads) await startLoad(stage, proxy.port, workload, length, true).requests();
}

/**
 * One timed round of several proxies. Their loads run one at a time, in short turns, as a virtual
 * machine's speed changes from one second to the next.
 */
export async function inTurns(
  stage: Stage,
  field: Runner[],
  clock: 'cpuSeconds' | 'userSeconds' = 'cpuSeconds',
): Promise<number[]> {
  const originBefore = await stage.originRequests();
  const seconds = stage.settings.seconds * field.length;
  const runs = field.map(({ label, proxy, workload }) => {
    const cpuBefore = proxy.program[clock];
    const client = startLoad(stage, proxy.port, workload, seconds);
    return { label, proxy, workload, cpuBefore, client };
  });
  const clients = runs.map(({ client }) => client.program);
  // Each client's time begins with its first turn.
  const turns = field.length === 1 ? 0 : (seconds * 1000) / TURN_MS + field.length;
  for (let turn = 0; turn < turns; turn++) {
    for (const [i, client] of clients.entries()) i === turn % clients.length ? client.resume() : client.pause();
    await sleep(TURN_MS);
  }
  for (const client of clients) client.resume();

  const counts = await answered(stage, runs, originBefore);
  return runs.map(({ proxy, cpuBefore }, i) => speed(counts[i] as number, proxy.program[clock] - cpuBefore));
}

/**
 * The same over kept TLS connections. The proxies may each settle on another key exchange, and the slower ones would take a
 * large part of a short round. So the turns start once requests flow, and each turn's requests are counted at the origin.
 */
export async function afterHandshakes(stage: Stage, field: Runner[]): Promise<number[]> {
  const originBefore = await stage.originRequests();
  const seconds = HANDSHAKE_SECONDS + stage.settings.seconds * field.length;
  const end = performance.now() + seconds * 1000;
  const runs = [];
  for (const runner of field) {
    const { proxy, workload } = runner;
    const requestsEach = workload.work === 'largeDownload' || workload.work === 'prompt' ? 1 : 20;
    const underWay = (await stage.originRequests()) + (workload.connections ?? CONNECTIONS) * requestsEach;
    const client = startLoad(stage, proxy.port, workload, seconds);
    while ((await stage.originRequests()) < underWay && performance.now() < end) await sleep(20);
    await settle(client);
    runs.push({ ...runner, client, cpuBefore: proxy.program.cpuSeconds, requests: 0 });
  }
  while (performance.now() + (TURN_MS + SETTLE_MS) * runs.length < end) {
    for (const run of runs) {
      const before = await stage.originRequests();
      run.client.program.resume();
      await sleep(TURN_MS);
      await settle(run.client);
      // The question itself is one.
      run.requests += (await stage.originRequests()) - before - 1;
    }
  }
  const spent = runs.map(({ proxy, cpuBefore }) => proxy.program.cpuSeconds - cpuBefore);
  for (const { client } of runs) client.program.resume();
  await answered(stage, runs, originBefore);
  return runs.map(({ requests }, i) => speed(requests, spent[i] as number));
}

/** Pauses a load, and lets the proxy pass on the requests that it has. */
async function settle({ program }: Load): Promise<void> {
  program.pause();
  await sleep(SETTLE_MS);
}

/** How many of each load's requests were answered. The origin's count shows that redirects were followed, and hits were hits. */
async function answered(stage: Stage, runs: (Runner & { client: Load })[], originBefore: number): Promise<number[]> {
  const counts = await Promise.all(runs.map((run) => blame(run, run.client.requests())));
  const due = runs.reduce((sum, { workload }, i) => sum + (counts[i] as number) * originRequestsEach(workload), 0);
  const atOrigin = (await stage.originRequests()) - originBefore;
  const inFlight = CONNECTIONS * 4 * runs.length;
  if (Math.abs(atOrigin - due) > inFlight) throw new Error(`The origin saw ${atOrigin} requests, not ${due}.`);
  return counts;
}

function speed(requests: number, cpuSeconds: number): number {
  if (cpuSeconds >= MIN_CPU_SECONDS) return requests / cpuSeconds;
  throw new Error(`The proxy ran for only ${cpuSeconds.toFixed(2)} s of a round: raise --seconds, or free its core.`);
}

/** One timed round of work that keeps its own pace, and so cannot be paused. */
export async function atOwnPace(stage: Stage, { port, program }: RunningProxy, workload: Workload): Promise<number> {
  const before = program.cpuSeconds;
  return speed(await startLoad(stage, port, workload, stage.settings.seconds).requests(), program.cpuSeconds - before);
}
