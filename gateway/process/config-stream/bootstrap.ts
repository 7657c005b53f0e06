import { mkdir, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { json } from 'node:stream/consumers';
import tls from 'node:tls';
import { throttledWarning } from '../../services/log.ts';
import { callOperator, type OperatorAddress, pauseAfter } from './connection.ts';
import type { Bootstrap } from './protocol.ts';

/** About half a minute. */
const TRIES_FOR_DIGEST = 25;

/**
 * Retries until an operator answers. During an upgrade some replicas still serve the old contents, so it waits for
 * `digest`. The wait is bounded, or a pod made for outdated contents could never restart.
 */
export async function fetchBootstrap(operator: OperatorAddress, digest: string | undefined): Promise<Bootstrap> {
  const warn = throttledWarning('Waiting for the operator');
  let mismatches = 0;
  for (let failures = 0; ; failures++) {
    try {
      const { response } = await callOperator(operator, 'GET', 'bootstrap');
      const bootstrap = (await json(response)) as Bootstrap;
      if (digest === undefined || bootstrap.digest === digest || ++mismatches >= TRIES_FOR_DIGEST) return bootstrap;
      warn({ error: 'The replica that answered has other settings than this pod was made for' });
    } catch (error) {
      warn({ error: (error as Error).message });
    }
    await pauseAfter(failures);
  }
}

/** Writes the filters and CA bundles to files. The returned environment variables name the Redis CA files. */
export async function unpackBootstrap(
  bootstrap: Bootstrap,
  folder: string,
): Promise<{ filterFiles: string[]; variables: Record<string, string> }> {
  await mkdir(folder, { recursive: true });
  async function write(name: string, contents: string): Promise<string> {
    const path = join(folder, basename(name));
    await writeFile(path, contents);
    return path;
  }
  const variables: Record<string, string> = {};
  for (const [variable, pem] of Object.entries(redisAuthoritiesOf(bootstrap))) {
    if (pem !== undefined) variables[variable] = await write(`${variable.toLowerCase()}.crt`, pem);
  }
  // Node runs JavaScript and erasable TypeScript alike from such a file.
  const files = Object.entries(bootstrap.filters).map(([name, source]) => write(`${name}.mts`, source));
  return { filterFiles: await Promise.all(files), variables };
}

/** A server with no CA of its own may have a public certificate, or one from the other server's CA. */
function redisAuthoritiesOf(bootstrap: Bootstrap): Record<string, string | undefined> {
  const { redisAuthority, cacheRedisAuthority, cacheRedis } = bootstrap;
  if (!redisAuthority && !cacheRedisAuthority) return {};
  const others = [...tls.getCACertificates(), redisAuthority || cacheRedisAuthority].join('\n');
  return {
    HOPGATE_REDIS_CA_FILE: redisAuthority || others,
    HOPGATE_CACHE_REDIS_CA_FILE: cacheRedis && (cacheRedisAuthority || others),
  };
}
