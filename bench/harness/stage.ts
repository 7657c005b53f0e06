import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { requireTool } from '../../test/support/tools.ts';
import { runNginx } from '../proxies/nginx.ts';
import { claimCores, freePort, isListening, Program } from './program.ts';
import { bodyOf, HOST, type Workload } from './workload.ts';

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

export type StartProxy = (stage: Stage, workload: Workload) => Promise<RunningProxy>;

/** All that stands around the proxies. It shares the load's core, and is gone when this process exits. */
export class Stage {
  readonly settings: Settings;
  readonly cores = claimCores();
  readonly folder = mkdtempSync(join(tmpdir(), 'hopgate-bench-'));
  readonly certificateFile = join(this.folder, 'certificate.pem');
  readonly keyFile = join(this.folder, 'key.pem');
  originPort = 0;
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
    this.originPort = await freePort();
    await runNginx(
      this,
      this.cores.load,
      this.originPort,
      `default_type text/plain;
      server {
        listen 127.0.0.1:${this.originPort} backlog=4096;
        location / { add_header Cache-Control "private, no-cache"; ${small} }
        location /static/ { add_header Cache-Control "public, max-age=3600"; ${small} }
        location = /large/video.bin { alias ${this.write('large', bodyOf({ work: 'large' }))}; }
        # By way of error_page, as nginx's own 302 has a body, and that halves Envoy's speed.
        location /download/ { error_page 418 =302 /empty-redirect; return 418; }
        location = /empty-redirect { add_header Location http://$http_host/files/1234; return 200 ""; }
        location = /status { stub_status; }
      }`,
    );
  }

  async originRequests(): Promise<number> {
    const status = await (await fetch(`http://127.0.0.1:${this.originPort}/status`)).text();
    return Number(/\d+ \d+ (\d+)/.exec(status)?.[1]);
  }

  async startRedis(): Promise<string> {
    const port = await freePort();
    const flags = ['--port', String(port), '--bind', '127.0.0.1', '--save', '', '--dir', this.folder];
    await new Program(this.cores.load, [requireTool('redis-server'), ...flags]).waitUntil(() => isListening(port));
    return `redis://127.0.0.1:${port}`;
  }

  /** It takes every export whole, and looks no further. */
  async startCollector(): Promise<string> {
    const server = createServer((request, response) => request.resume().on('end', () => response.end()));
    await once(server.listen(0, '127.0.0.1').unref(), 'listening');
    return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  }
}
