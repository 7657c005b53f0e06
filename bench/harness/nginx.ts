import { join } from 'node:path';
import { requireTool } from '../../test/support/tools.ts';
import { isListening, Program } from './program.ts';

interface Workspace {
  readonly folder: string;
  write(name: string, content: string): string;
}

/** One process with no master, so that its CPU time and memory are the worker's. */
export async function runNginx(stage: Workspace, core: number, port: number, http: string): Promise<Program> {
  const scratch = join(stage.folder, `nginx-${port}`);
  const temporaryPaths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${scratch}-${kind};`,
  );
  const config = `daemon off;
    master_process off;
    pid ${scratch}.pid;
    error_log stderr error;
    pcre_jit on;
    events { worker_connections 12000; }
    http {
      access_log off;
      sendfile on;
      keepalive_requests 1000000000;
      keepalive_timeout 600s;
      ${temporaryPaths.join('\n')}
      ${http}
    }`;
  const program = new Program(core, [requireTool('nginx'), '-e', 'stderr', '-c', stage.write('nginx.conf', config)]);
  await program.waitUntil(() => isListening(port));
  return program;
}
