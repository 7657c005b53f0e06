// nginx and Varnish, set up as the suite's authors set them up.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { send } from '../../support/http.ts';
import { freePort } from '../../support/ports.ts';
import { requireTool } from '../../support/tools.ts';
import { eventually } from '../../support/wait.ts';

async function startProgram(t, name, prepare) {
  const program = requireTool(name);
  const port = await freePort();
  const folder = mkdtempSync(join(tmpdir(), `hopgate-${name}-`));
  const child = spawn(program, prepare(folder, port), { stdio: 'ignore' });
  const exited = once(child, 'exit');
  t.after(async () => {
    child.kill();
    await exited;
    rmSync(folder, { recursive: true, maxRetries: 5 });
  });
  await eventually(async () => (await send(port, '/')).status === 200, { timeout: 60_000, interval: 100 });
  return port;
}

/** `configure(folder)` gives what its `http` block is to have, and its one server. */
export function startNginxWith(t, configure) {
  return startProgram(t, 'nginx', (folder, port) => {
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${kind};`);
    const { http = '', server } = configure(folder);
    const config = `daemon off; master_process off; pid nginx.pid; events {}
      http { access_log off; ${temporary.join(' ')} ${http} server { listen 127.0.0.1:${port}; ${server} } }`;
    writeFileSync(join(folder, 'nginx.conf'), config);
    return ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'];
  });
}

export function startNginx(t, origin) {
  return startNginxWith(t, () => ({
    http: 'proxy_cache_path cache keys_zone=suite:8m inactive=600m;',
    server: `location / {
      proxy_pass http://127.0.0.1:${origin}; proxy_http_version 1.1; proxy_cache suite; proxy_cache_revalidate on;
    }`,
  }));
}

export function startVarnish(t, origin) {
  const parameters = ['default_ttl=0', 'default_grace=0', 'default_keep=3600'].flatMap((setting) => ['-p', setting]);
  return startProgram(t, 'varnishd', (folder, port) => [
    ...['-j', 'none', '-F', '-T', 'none', '-n', folder, '-s', 'malloc,64M'],
    ...['-a', `127.0.0.1:${port}`, '-b', `127.0.0.1:${origin}`, ...parameters],
  ]);
}
