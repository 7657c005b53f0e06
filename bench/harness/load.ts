import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { requireTool } from '../../test/support/tools.ts';
import { blame } from './blame.ts';
import { Program } from './program.ts';
import type { RunningProxy, Stage } from './stage.ts';
import {
  bodyOf,
  CONNECTIONS,
  HOST,
  headersOf,
  originRequestsEach,
  pathOf,
  requestsOf,
  type Workload,
} from './workload.ts';

const HANDSHAKE_SECONDS = 2;
const TURN_MS = 200;
/** The kernel counts CPU time in hundredths of a second, so less than this would be mostly rounding. */
const MIN_CPU_SECONDS = 0.1;

interface Tally {
  requests: number;
  bytes: number;
  failed: number;
  output: string;
}

/** Lets the proxy's compiler, pools and cache settle. Over HTTP/1.1, every response is compared byte for byte. */
export async function warmUp(stage: Stage, proxy: RunningProxy, workload: Workload): Promise<void> {
  await load(stage, proxy.port, workload, stage.settings.warmUp, true);
}

/**
 * One timed round of several proxies over plain HTTP/1.1. Their loads run one at a time, in short turns, as a virtual
 * machine's speed changes from one second to the next. The origin's own count shows that redirects were followed, and
 * that hits were hits.
 */
export async function inTurns(
  stage: Stage,
  field: { label: string; proxy: RunningProxy; workload: Workload }[],
): Promise<number[]> {
  const originBefore = await stage.originRequests();
  const seconds = stage.settings.seconds * field.length;
  const runs = field.map(({ label, proxy, workload }) => {
    const cpuBefore = proxy.program.cpuSeconds;
    const client = startWrk(stage, proxy.port, workload, seconds, false);
    return { label, proxy, workload, cpuBefore, client };
  });
  const clients = runs.map(({ client }) => client);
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
    const counted = wrkTally(client).then((tally) => soundRequests(tally, workload));
    const requests = await blame({ label }, counted);
    speeds.push(speed(requests, proxy.program.cpuSeconds - cpuBefore));
    due += requests * originRequestsEach(workload);
  }
  const atOrigin = (await stage.originRequests()) - originBefore;
  const inFlight = CONNECTIONS * 4 * field.length;
  if (Math.abs(atOrigin - due) > inFlight) throw new Error(`The origin saw ${atOrigin} requests, not ${due}.`);
  return speeds;
}

/**
 * One timed round over TLS. The proxies may each settle on another key exchange, and the slower ones would take a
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
  const loading = load(stage, port, workload, HANDSHAKE_SECONDS + stage.settings.seconds, false).finally(() => {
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

async function load(
  stage: Stage,
  port: number,
  workload: Workload,
  seconds: number,
  compare: boolean,
): Promise<number> {
  const tally = await (workload.protocol === 'h2'
    ? h2load(stage, port, workload, seconds)
    : wrkTally(startWrk(stage, port, workload, seconds, compare)));
  return soundRequests(tally, workload);
}

function soundRequests({ requests, bytes, failed, output }: Tally, workload: Workload): number {
  const isSound = requests > 0 && failed === 0 && bytes >= requests * bodyOf(workload).length;
  if (!isSound) throw new Error(`Not every response was the right one:\n${output}`);
  return requests;
}

function startWrk(stage: Stage, port: number, workload: Workload, seconds: number, compare: boolean): Program {
  const args = ['-t1', `-c${CONNECTIONS}`, `-d${seconds}s`, '--timeout', '30s'];
  args.push('--script', join(import.meta.dirname, 'load.lua'), `${workload.protocol}://127.0.0.1:${port}`);
  args.push('--', stage.write('requests', requestsOf(workload, port).join('')));
  if (compare) args.push(stage.write('body', bodyOf(workload)));
  return new Program(stage.cores.load, [requireTool('wrk'), ...args]);
}

async function wrkTally(client: Program): Promise<Tally> {
  const output = await client.result();
  const figure = (name: string) => Number(new RegExp(`${name}=(\\d+)`).exec(output)?.[1]);
  return { requests: figure('requests'), bytes: figure('bytes'), failed: figure('failed'), output };
}

async function h2load(stage: Stage, port: number, workload: Workload, seconds: number): Promise<Tally> {
  const args = [`--clients=${CONNECTIONS}`, `--duration=${seconds}`, `--connect-to=127.0.0.1:${port}`];
  args.push(...Object.entries(headersOf(0)).map(([name, value]) => `--header=${name}: ${value}`));
  args.push(`https://${HOST}:${port}${pathOf(workload, 0)}`);
  const output = await new Program(stage.cores.load, [requireTool('h2load'), ...args]).result();
  if (!output.includes('Application protocol: h2')) throw new Error('The proxy did not agree on HTTP/2.');
  const figure = (name: string) => Number(new RegExp(`(\\d+)\\)? ${name}`).exec(output)?.[1]);
  return { requests: figure('succeeded'), bytes: figure('data'), failed: figure('failed') + figure('3xx'), output };
}
