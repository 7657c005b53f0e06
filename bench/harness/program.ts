import { type ChildProcess, execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

const START_TIMEOUT_MS = 120_000;
const STOP_TIMEOUT_MS = 15_000;
const KEPT_OUTPUT = 16_384;
/** The kernel reports CPU time in these units, whatever its own tick is. */
const TICKS_PER_SECOND = 100;
/** Fields of /proc/PID/stat, counted from the one after the name. */
const [USER_TIME, SYSTEM_TIME] = [11, 12];

const running = new Set<ChildProcess>();
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
});

/** A child process on one core, which does not outlive the benchmark. */
export class Program {
  readonly #name: string;
  readonly #child: ChildProcess;
  readonly #closed: Promise<unknown>;
  #output = '';

  constructor(core: number, [command, ...args]: [string, ...string[]], env: NodeJS.ProcessEnv = process.env) {
    this.#name = command;
    this.#child = spawn('taskset', ['--cpu-list', String(core), command, ...args], { env, stdio: 'pipe' });
    running.add(this.#child);
    this.#closed = once(this.#child, 'close').finally(() => running.delete(this.#child));
    for (const stream of [this.#child.stdout, this.#child.stderr]) {
      stream?.on('data', (chunk) => {
        this.#output = (this.#output + chunk).slice(-KEPT_OUTPUT);
      });
    }
  }

  /** User and system time of all its threads, and of its workers. */
  get cpuSeconds(): number {
    return this.#seconds(USER_TIME) + this.#seconds(SYSTEM_TIME);
  }

  get userSeconds(): number {
    return this.#seconds(USER_TIME);
  }

  #seconds(field: number): number {
    const children = this.#readProc(`task/${this.#child.pid}/children`).match(/\d+/g) ?? [];
    const stats = [this.#readProc('stat'), ...children.map((pid) => readFileSync(`/proc/${pid}/stat`, 'utf8'))];
    const ticks = stats.map((stat) => Number(stat.slice(stat.lastIndexOf(')') + 2).split(' ')[field]));
    return ticks.reduce((sum, each) => sum + each) / TICKS_PER_SECOND;
  }

  get residentMebibytes(): number {
    return Number(/VmRSS:\s+(\d+)/.exec(this.#readProc('status'))?.[1]) / 1024;
  }

  /** What it printed, once it has ended well. */
  async result(): Promise<string> {
    await this.#closed;
    if (this.#child.exitCode !== 0) throw this.#failure('failed');
    return this.#output;
  }

  async waitUntil(ready: () => Promise<boolean>): Promise<void> {
    const deadline = Date.now() + START_TIMEOUT_MS;
    while (!(await ready())) {
      if (!running.has(this.#child)) throw this.#failure('ended');
      if (Date.now() > deadline) throw this.#failure('never became ready');
      await sleep(5);
    }
  }

  pause(): void {
    this.#child.kill('SIGSTOP');
  }

  resume(): void {
    this.#child.kill('SIGCONT');
  }

  /** Politely at first, so that a profile is written. */
  async stop(): Promise<void> {
    this.#child.kill('SIGTERM');
    const timer = setTimeout(() => this.#child.kill('SIGKILL'), STOP_TIMEOUT_MS);
    await this.#closed;
    clearTimeout(timer);
  }

  #readProc(file: string): string {
    if (!running.has(this.#child)) throw this.#failure('ended');
    return readFileSync(`/proc/${this.#child.pid}/${file}`, 'utf8');
  }

  #failure(what: string): Error {
    return new Error(`${this.#name} ${what}:\n${this.#output.trim()}`);
  }
}

/** Takes the first and last of the cores that this process may use, and moves it to the load's. */
export function claimCores(): { proxy: number; load: number } {
  if (process.platform !== 'linux') throw new Error('The benchmark needs Linux, for taskset and /proc.');
  const allowed = /Cpus_allowed_list:\s+(\S+)/.exec(readFileSync('/proc/self/status', 'utf8'))?.[1] ?? '';
  const [proxy, load] = [0, -1].map((end) => Number(allowed.split(/[,-]/).at(end))) as [number, number];
  if (proxy === load) throw new Error('The benchmark needs two cores: one for the proxy and one for the load.');
  const pin = (thread: string): string[] => ['--pid', '--cpu-list', String(load), thread];
  execFileSync('taskset', pin(String(process.pid)));
  // One by one, as a thread may end meanwhile, and --all-tasks would stop there.
  for (const thread of readdirSync('/proc/self/task')) spawnSync('taskset', pin(thread));
  return { proxy, load };
}

const handedOut = new Set<number>();

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  if (handedOut.has(port)) return freePort();
  handedOut.add(port);
  return port;
}

export async function isListening(port: number): Promise<boolean> {
  const socket = connect(port, '127.0.0.1');
  try {
    await once(socket, 'connect');
    return true;
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}
