// Hopgate and nginx, each following the app's hand-off into a cache of the store.
import { execFile, execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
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
  directory: string;
  diskMebibytes(): Promise<number>;
  stop(): Promise<void>;
}

function around(port: number, program: Program, directory: string): Entrant {
  return {
    port,
    program,
    directory,
    async diskMebibytes() {
      // A file that goes while du is reading makes it fail, after it has printed its sum.
      const { stdout } = await promisify(execFile)('sh', ['-c', 'du -sm "$0" 2>/dev/null; true', directory]);
      return Number.parseInt(stdout, 10);
    },
    async stop() {
      await program.stop();
      rmSync(directory, { recursive: true, force: true });
      // The next proxy must not wait for this one's writes.
      execFileSync('sync', ['--file-system', folder]);
    },
  };
}

export async function startHopgate(store: number, { disk, flags = [], policy }: Setting): Promise<Entrant> {
  const directory = mkdtempSync(join(folder, 'disk-'));
  const diskFlags = disk === undefined ? [] : ['--cache-disk', directory, '--cache-disk-size', String(disk)];
  const { port, program } = await startPod(store, 'Local', [...diskFlags, ...flags], { handsOff: true, policy });
  return around(port, program, directory);
}

/**
 * `managed`: with a master, whose cache manager keeps the size. Whatever `manager_sleep` is, a manager that finds nothing
 * to remove sleeps for 10 s, in which nginx writes gigabytes. So a second cache is given expired entries for ten minutes,
 * which the manager removes at one each 100 ms, and each time it also trims the first.
 */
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
        manager_files=100000 manager_threshold=1s manager_sleep=1ms;
      proxy_cache_path ${directory}/alarm keys_zone=alarm:2m inactive=1s manager_files=1 manager_sleep=100ms;
      proxy_http_version 1.1; proxy_buffers 8 64k;
      server {
        listen 127.0.0.1:${port} backlog=4096;
        location /download/ { proxy_set_header Connection ""; proxy_pass http://store; }
        location = /alarm { proxy_cache alarm; proxy_pass http://store/files/0/1; }
        location /files/ {
          internal; slice 1m; proxy_cache objects; proxy_cache_key $uri$slice_range; proxy_cache_lock on;
          proxy_set_header Connection ""; proxy_set_header Range $slice_range; proxy_pass http://store;
        }
      }
    }`,
  );
  const program = new Program(cores.proxy, [requireTool('nginx'), '-e', 'stderr', '-c', join(directory, 'nginx.conf')]);
  await program.waitUntil(() => isListening(port));
  if (managed) {
    // The manager began its first sleep before there was an entry.
    const awake = sleep(10_500);
    for (let key = 0; key < 6000; key++) await (await fetch(`http://127.0.0.1:${port}/alarm?${key}`)).arrayBuffer();
    await awake;
  }
  return around(port, program, directory);
}
