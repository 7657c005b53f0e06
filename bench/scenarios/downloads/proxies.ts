// Hopgate and nginx, each following the app's hand-off into a cache of the store.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { requireTool } from '../../../test/support/tools.ts';
import { freePort, isListening, Program } from '../../harness/program.ts';
import { cores, folder, MiB, startPod } from '../cache/stage.ts';

export interface Setting {
  /** Bytes of disk. nginx always has one. */
  disk?: number;
  flags?: string[];
  policy?: object;
}

export interface Entrant {
  port: number;
  program: Program;
  diskMebibytes(): number;
  stop(): Promise<void>;
}

function around(port: number, program: Program, directory: string): Entrant {
  return {
    port,
    program,
    // A file that goes while du is reading makes it fail, after it has printed its sum.
    diskMebibytes: () =>
      Number.parseInt(execFileSync('sh', ['-c', 'du -sm "$0" 2>/dev/null; true', directory], { encoding: 'utf8' }), 10),
    stop: () => program.stop().then(() => rmSync(directory, { recursive: true, force: true })),
  };
}

export async function startHopgate(store: number, { disk, flags = [], policy }: Setting): Promise<Entrant> {
  const directory = mkdtempSync(join(folder, 'disk-'));
  const diskFlags = disk === undefined ? [] : ['--cache-disk', directory, '--cache-disk-size', String(disk)];
  const { port, program } = await startPod(store, 'Local', [...diskFlags, ...flags], { handsOff: true, policy });
  return around(port, program, directory);
}

/** `managed`: with a master, whose cache manager is what keeps the size. Its CPU time is then not the worker's. */
export async function startNginx(store: number, { disk = 10_240 * MiB }: Setting, managed = false): Promise<Entrant> {
  const directory = mkdtempSync(join(folder, 'nginx-'));
  const port = await freePort();
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${directory}/${kind};`,
  );
  writeFileSync(
    join(directory, 'nginx.conf'),
    `daemon off; master_process ${managed ? 'on' : 'off'}; user ${userInfo().username}; pid ${directory}/pid;
    events { worker_connections 4096; }
    http {
      access_log off; sendfile on; keepalive_requests 1000000000; ${temporary.join(' ')}
      upstream store { server 127.0.0.1:${store}; keepalive 256; keepalive_requests 1000000000; }
      proxy_cache_path ${directory}/cache levels=1:2 keys_zone=objects:16m max_size=${disk} inactive=1d use_temp_path=off
        manager_files=1000 manager_sleep=10ms;
      proxy_http_version 1.1; proxy_buffers 8 64k;
      server {
        listen 127.0.0.1:${port} backlog=4096;
        location /download/ { proxy_set_header Connection ""; proxy_pass http://store; }
        location /files/ {
          internal; slice 1m; proxy_cache objects; proxy_cache_key $uri$slice_range; proxy_cache_lock on;
          proxy_set_header Connection ""; proxy_set_header Range $slice_range; proxy_pass http://store;
        }
      }
    }`,
  );
  const program = new Program(cores.proxy, [requireTool('nginx'), '-e', 'stderr', '-c', join(directory, 'nginx.conf')]);
  await program.waitUntil(() => isListening(port));
  return around(port, program, directory);
}
