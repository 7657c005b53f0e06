import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { requireGoProgram, requireTool } from '../../test/support/tools.ts';
import { runNginx } from './nginx.ts';
import { claimCores, freePort, isListening, Program } from './program.ts';
import { bodyOf, GRPC_MESSAGE, HOST, pathOf, type Workload } from './workload.ts';

export interface Settings {
  rounds: number;
  seconds: number;
  warmUp: number;
  /** Node's flags, and then the path of Hopgate's command. */
  hopgate: string[];
}

export interface RunningProxy {
  readonly port: number;
  readonly program: Program;
  /** `host:port` of Hopgate's admin server. */
  readonly admin?: string;
  /** Throws unless the proxy's own counters show that it did the work. Gives remarks for the report. */
  audit?(): Promise<string[]>;
}

/** Hopgate listens, and answers, while it warms itself up, and says that it is ready only after that. */
export type StartProxy = (stage: Stage, workload: Workload, until?: 'ready' | 'listening') => Promise<RunningProxy>;

export function peersProgram(): string {
  return requireGoProgram(join(import.meta.dirname, 'peers'));
}

/** All that stands around the proxies. It shares the load's core, and is gone when this process exits. */
export class Stage {
  readonly settings: Settings;
  readonly cores = claimCores();
  readonly folder = mkdtempSync(join(tmpdir(), 'hopgate-bench-'));
  readonly certificateFile = join(this.folder, 'certificate.pem');
  readonly keyFile = join(this.folder, 'key.pem');
  originPort = 0;
  #h2cPort = 0;
  #grpcPort: Promise<number> | undefined;
  #modelPort: Promise<number> | undefined;
  #files = 0;

  constructor(settings: Settings) {
    this.settings = settings;
    process.on('exit', () => rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 }));
    const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'.split(' ');
    request.push('-subj', `/CN=${HOST}`, '-addext', `subjectAltName=DNS:${HOST}`);
    request.push('-keyout', this.keyFile, '-out', this.certificateFile);
    execFileSync(requireTool('openssl'), request, { stdio: 'pipe' });
  }

  /** Writes a new file, and gives its path. */
  write(name: string, text: string): string {
    const path = join(this.folder, `${this.#files++}-${name}`);
    writeFileSync(path, text);
    return path;
  }

  async startOrigin(): Promise<void> {
    const small = `return 200 "${bodyOf({ work: 'plain' })}";`;
    const stored = (work: Workload['work'], name: string) =>
      `location = /store/${name} {
        add_header Cache-Control "public, max-age=3600";
        alias ${this.write(name, bodyOf({ work }))};
      }`;
    this.originPort = await freePort();
    this.#h2cPort = await freePort();
    await runNginx(
      this,
      this.cores.load,
      this.originPort,
      `default_type text/plain;
      server {
        listen 127.0.0.1:${this.originPort} backlog=4096;
        listen 127.0.0.1:${this.#h2cPort} http2;
        client_max_body_size 0;
        location / { add_header Cache-Control "private, no-cache"; ${small} }
        location /static/ { add_header Cache-Control "public, max-age=3600"; ${small} }
        location = /large/video.bin { alias ${this.write('large', bodyOf({ work: 'large' }))}; }
        # By way of error_page, as nginx's own 302 has a body, and that halves Envoy's speed.
        location /download/ { error_page 418 =302 /empty-redirect; return 418; }
        location = /empty-redirect { add_header Location http://$http_host/files/1234; return 200 ""; }
        location ~ ^/downloads/(.+) {
          add_header X-Accel-Redirect /store/$1;
          add_header X-Customer $http_x_tenant;
          add_header Content-Disposition "attachment; filename=$1";
          return 200 "";
        }
        ${stored('download', 'report.pdf')}
        ${stored('largeDownload', 'film.mp4')}
        # nginx would answer before it has read the prompt, but for a mirror, which needs it whole.
        location /v1/ {
          client_body_buffer_size 33m; mirror /empty-redirect;
          log_not_found off; error_page 404 =200 /answer;
        }
        location = /answer { default_type application/json; return 200 '${bodyOf({ work: 'prompt' })}'; }
        location = /status { stub_status; }
      }`,
    );
  }

  /** The port of the backend for that work, which is started if need be. */
  async originFor(workload: Workload): Promise<number> {
    if (workload.work === 'grpc') this.#grpcPort ??= this.#startGrpc(pathOf(workload, 0));
    if (workload.work === 'chat')
      this.#modelPort ??= this.#start((port) => [peersProgram(), 'model', `127.0.0.1:${port}`]);
    const own = workload.work === 'grpc' ? this.#grpcPort : workload.work === 'chat' ? this.#modelPort : undefined;
    return own ?? (workload.backend === 'h2c' ? this.#h2cPort : this.originPort);
  }

  /** nginx would answer before it has read the message, and a gRPC library would be slower than the proxies. */
  #startGrpc(path: string): Promise<number> {
    const file = join(this.folder, path);
    mkdirSync(dirname(file));
    writeFileSync(file, GRPC_MESSAGE);
    const flags = ['--no-tls', '--address=127.0.0.1', `--htdocs=${this.folder}`, '--no-content-length'];
    flags.push('--trailer=grpc-status: 0', `--mime-types-file=${this.write('types', 'application/grpc grpc\n')}`);
    return this.#start((port) => [requireTool('nghttpd'), ...flags, String(port)]);
  }

  async #start(command: (port: number) => [string, ...string[]]): Promise<number> {
    const port = await freePort();
    await new Program(this.cores.load, command(port)).waitUntil(() => isListening(port));
    return port;
  }

  /** A pipe that is read and thrown away, as a container's standard output is a pipe. */
  logPipe(): string {
    const path = join(this.folder, `${this.#files++}-log`);
    execFileSync('mkfifo', [path]);
    new Program(this.cores.load, ['sh', '-c', 'exec cat <"$0" >/dev/null', path]);
    return path;
  }

  /** The command, with its standard output sent there if the work has an access log. */
  logging({ accessLog }: Workload, command: [string, ...string[]]): [string, ...string[]] {
    return accessLog ? ['sh', '-c', 'exec "$@" >"$0"', this.logPipe(), ...command] : command;
  }

  async originRequests(): Promise<number> {
    const status = await (await fetch(`http://127.0.0.1:${this.originPort}/status`)).text();
    return Number(/\d+ \d+ (\d+)/.exec(status)?.[1]);
  }

  async startRedis(): Promise<string> {
    const flags = ['--bind', '127.0.0.1', '--save', '', '--dir', this.folder];
    const port = await this.#start((free) => [requireTool('redis-server'), '--port', String(free), ...flags]);
    return `redis://127.0.0.1:${port}`;
  }

  /** It takes every export whole, and looks no further. */
  async startCollector(): Promise<string> {
    const server = createServer((request, response) => request.resume().on('end', () => response.end()));
    await once(server.listen(0, '127.0.0.1').unref(), 'listening');
    return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  }
}
