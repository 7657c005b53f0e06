// The programs that make the load.
import { join } from 'node:path';
import { requireTool } from '../../test/support/tools.ts';
import { Program } from './program.ts';
import { peersProgram, type Stage } from './stage.ts';
import { bodyOf, CONNECTIONS, GRPC_MESSAGE, HOST, headersOf, pathOf, requestsOf, type Workload } from './workload.ts';

export interface Load {
  readonly program: Program;
  /** How many requests were answered, once it has ended. It rejects unless all answers were right. */
  requests(): Promise<number>;
}

interface Tally {
  requests: number;
  bytes: number;
  failed: number;
}

/** With `compare`, wrk compares every body, which slows it down. */
export function startLoad(stage: Stage, port: number, workload: Workload, seconds: number, compare = false): Load {
  const isHttp2 = workload.protocol === 'h2' || workload.protocol === 'h2c';
  const command = isHttp2
    ? h2load(stage, port, workload, seconds)
    : (peers(stage, port, workload, seconds) ?? wrk(stage, port, workload, seconds, compare));
  const program = new Program(stage.cores.load, command);
  async function requests(): Promise<number> {
    const output = await program.result();
    const { requests, bytes, failed } = isHttp2 ? h2loadTally(output) : plainTally(output);
    if (requests > 0 && failed === 0 && bytes >= requests * bodyOf(workload).length) return requests;
    throw new Error(`Not every response was the right one:\n${output}`);
  }
  return { program, requests };
}

type Command = [string, ...string[]];

function wrk(stage: Stage, port: number, workload: Workload, seconds: number, compare: boolean): Command {
  const args = ['-t1', `-c${workload.connections ?? CONNECTIONS}`, `-d${seconds}s`, '--timeout', '30s'];
  args.push('--script', join(import.meta.dirname, 'load.lua'), `${workload.protocol}://127.0.0.1:${port}`);
  args.push('--', stage.write('requests', `${requestsOf(workload, port).join('\f')}\f`));
  if (compare) args.push(stage.write('body', bodyOf(workload)));
  return [requireTool('wrk'), ...args];
}

function peers(stage: Stage, port: number, workload: Workload, seconds: number): Command | undefined {
  const { work, protocol, reconnects } = workload;
  const target = [`127.0.0.1:${port}`, String(seconds)];
  if (work === 'chat') return [peersProgram(), 'chat', ...target];
  if (protocol !== 'https' || reconnects === undefined) return undefined;
  const request = stage.write('request', requestsOf(workload, port)[0] as string);
  return [peersProgram(), 'handshakes', ...target, request, reconnects];
}

function plainTally(output: string): Tally {
  const figure = (name: string) => Number(new RegExp(`${name}=(\\d+)`).exec(output)?.[1]);
  return { requests: figure('requests'), bytes: figure('bytes'), failed: figure('failed') };
}

const GRPC_HEADERS = { 'content-type': 'application/grpc', te: 'trailers', 'user-agent': 'grpc-go/1.70.0' };

function h2load(stage: Stage, port: number, workload: Workload, seconds: number): Command {
  const isGrpc = workload.work === 'grpc';
  const args = [`--clients=${CONNECTIONS}`, `--duration=${seconds}`, `--connect-to=127.0.0.1:${port}`];
  args.push(...Object.entries(isGrpc ? GRPC_HEADERS : headersOf(0)).map(([name, text]) => `--header=${name}: ${text}`));
  if (isGrpc) args.push(`--data=${stage.write('message', GRPC_MESSAGE)}`);
  args.push(`${workload.protocol === 'h2' ? 'https' : 'http'}://${HOST}:${port}${pathOf(workload, 0)}`);
  return [requireTool('h2load'), ...args];
}

function h2loadTally(output: string): Tally {
  if (!output.includes('Application protocol: h2')) throw new Error('The proxy did not agree on HTTP/2.');
  const figure = (name: string) => Number(new RegExp(`(\\d+)\\)? ${name}`).exec(output)?.[1]);
  return { requests: figure('succeeded'), bytes: figure('data'), failed: figure('failed') + figure('3xx') };
}
