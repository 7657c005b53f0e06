import { setTimeout as sleep } from 'node:timers/promises';
import { blame } from './blame.ts';
import { startLoad } from './clients.ts';
import type { RunningProxy, Stage } from './stage.ts';
import { CONNECTIONS, originRequestsEach, type Workload } from './workload.ts';

const HANDSHAKE_SECONDS = 2;
const TURN_MS = 200;
/** The kernel counts CPU time in hundredths of a second, so less than this would be mostly rounding. */
const MIN_CPU_SECONDS = 0.1;

/** Lets the proxy's compiler, pools and cache settle. Over HTTP/1.1, every response is compared byte for byte. */
export async function warmUp(stage: Stage, proxy: RunningProxy, workload: Workload): Promise<void> {
  const { warmUp: seconds } = stage.settings;
  // A chat stream lasts as long as its load, so one long load would run the code for a request only 200 times.
  const loads = workload.work === 'chat' ? new Array<number>(seconds).fill(1) : [seconds];
  for (const length of loads) await startLoad(stage, proxy.port, workload, length, true).requests();
}

/**
 * One timed round of several proxies. Their loads run one at a time, in short turns, as a virtual
 * machine's speed changes from one second to the next. The origin's own count shows that redirects were followed, and
 * that hits were hits.
 */
export async function inTurns(
  stage: Stage,
  field: { label: string; proxy: RunningProxy; workload: Workload }[],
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

  const speeds: number[] = [];
  let due = 0;
  for (const { label, proxy, workload, cpuBefore, client } of runs) {
    const requests = await blame({ label }, client.requests());
    speeds.push(speed(requests, proxy.program[clock] - cpuBefore));
    due += requests * originRequestsEach(workload);
  }
  const atOrigin = (await stage.originRequests()) - originBefore;
  const inFlight = CONNECTIONS * 4 * field.length;
  if (Math.abs(atOrigin - due) > inFlight) throw new Error(`The origin saw ${atOrigin} requests, not ${due}.`);
  return speeds;
}

/**
 * One timed round over kept TLS connections. The proxies may each settle on another key exchange, and the slower ones would take a
 * large part of a short round. So the round starts once requests flow, and its requests are counted at the origin.
 */
export async function afterHandshakes(
  stage: Stage,
  { port, program }: RunningProxy,
  workload: Workload,
): Promise<number> {
  const read = async () => ({ requests: await stage.originRequests(), cpu: program.cpuSeconds });
  const underWay = (await read()).requests + CONNECTIONS * 20;
  let ended = false;
  const loading = startLoad(stage, port, workload, HANDSHAKE_SECONDS + stage.settings.seconds)
    .requests()
    .finally(() => {
      ended = true;
    });
  const readOnceUnderWay = async () => {
    while (!ended && (await read()).requests < underWay) await sleep(100);
    if (ended) throw new Error('The handshakes took the whole round: raise --seconds.');
    return read();
  };
  const [before] = await Promise.all([readOnceUnderWay(), loading]);
  const after = await read();
  return speed(after.requests - before.requests, after.cpu - before.cpu);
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
