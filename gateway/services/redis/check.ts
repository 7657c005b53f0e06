// Finds what is wrong with the set-up of a Redis, and says it in one line that holds no password.
import { once } from 'node:events';
import { connect } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type { Redis } from 'ioredis';
import { CLUSTER_COMMANDS, COMMANDS, DECISION_COMMANDS, KEY_PREFIXES, nameOf } from './commands.ts';
import { connectRedis, isCluster, type RedisClient, reasonOf, SILENCE_MS, whenReady } from './connect.ts';
import { EVICTS, mayEvict } from './memory.ts';
import { tlsOptions, tlsOptionsFor } from './tls.ts';
import { describeRedis, parseRedisUrl, type RedisAddress } from './url.ts';
import type { Uses } from './uses.ts';
import type { Purpose } from './variables.ts';

export interface RedisFault {
  message: string;
  /** False where shared limits can still be decided, if only on some shards, and no ledger is at risk. */
  fatal: boolean;
}

export interface RedisUrls {
  redis?: string | undefined;
  cacheRedis?: string | undefined;
}

const MAX_MESSAGE = 480;
const CLUSTER_MODE = 'it is in cluster mode: use redis+cluster:// or rediss+cluster://';

/**
 * A server that the cache shares with rate limits must allow the cache's commands only while a route uses the cache.
 */
export async function checkServers({ redis, cacheRedis }: RedisUrls, uses: Uses): Promise<RedisFault[]> {
  const [limits, cache] = await Promise.all([
    redis ? checkRedis(redis, 'limits', uses) : undefined,
    cacheRedis ? checkRedis(cacheRedis, 'cache') : undefined,
  ]);
  const shared = redis && !cacheRedis && uses.cache && !limits?.fatal ? await checkRedis(redis, 'cache') : undefined;
  return [limits, cache, shared].filter((fault) => fault !== undefined);
}

/** It makes connections of its own, as an open one outlives a change of password or certificate. It never rejects. */
export async function checkRedis(
  url: string,
  purpose: Purpose = 'limits',
  uses: Uses = {},
): Promise<RedisFault | undefined> {
  let subject = 'Redis';
  let client: RedisClient | undefined;
  let fault: RedisFault | undefined;
  try {
    const address = parseRedisUrl(url);
    subject = `Redis at ${describeRedis(address)}`;
    client = await connectRedis(url, { purpose, quiet: true });
    fault = await faultOf(client, address, purpose);
    if (!fault && uses.records && (await mayEvict(client)))
      fault = { message: EVICTS, fatal: uses.ledger !== undefined };
  } catch (error) {
    fault = fatal(reasonOf(error as Error));
  } finally {
    client?.disconnect();
  }
  const use = purpose === 'cache' ? 'the cache' : 'rate limits';
  return fault && { ...fault, message: `Cannot use ${subject} for ${use}: ${fault.message}`.slice(0, MAX_MESSAGE) };
}

function fatal(message: string): RedisFault {
  return { message, fatal: true };
}

async function faultOf(client: RedisClient, address: RedisAddress, purpose: Purpose): Promise<RedisFault | undefined> {
  const failures = new Map<string, string>();
  client.on('node error', (error: Error, node: string) => {
    if (!failures.has(node)) failures.set(node, reasonOf(error));
  });
  try {
    await whenReady(client);
  } catch (error) {
    const reason = reasonOf(error as Error);
    return fatal((/Connection is closed/.test(reason) && (await whyClosed(address, purpose))) || reason);
  }
  if (!isCluster(client))
    return (await isInClusterMode(client, purpose)) ? fatal(CLUSTER_MODE) : refusals(client, purpose);

  const primaries = client.nodes('master');
  const ready = primaries.filter(({ status }) => status === 'ready');
  const faults = await Promise.all(ready.map((node) => refusals(node, purpose, CLUSTER_COMMANDS)));
  // Sorted, so that every pod and every check names the same node.
  const [away] = [...new Set(client.slots.flatMap((nodes) => nodes[0] ?? []))]
    .filter((node) => !ready.some(({ options }) => `${options.host}:${options.port}` === node))
    .sort();
  if (away !== undefined) {
    const message = `the node that it announces as ${away} failed: ${failures.get(away) ?? 'no answer'}`;
    faults.push({ message, fatal: ready.length === 0 });
  } else if (ready.length === 0) faults.push(fatal('no node has any slots'));
  return faults.find((fault) => fault?.fatal) ?? faults.find((fault) => fault !== undefined);
}

/**
 * ioredis does not report why a connection to a sentinel, or to a cluster's first node, failed. So this dials again.
 */
async function whyClosed(address: RedisAddress, purpose: Purpose): Promise<string | undefined> {
  const attempts = address.nodes.map(async (node) => {
    const tls = tlsOptionsFor(node.host, address, tlsOptions(address, purpose));
    const socket = tls ? connectTls({ ...node, ...tls }) : connect(node);
    socket.setTimeout(SILENCE_MS, () => socket.destroy(new Error(`no answer in ${SILENCE_MS} ms`)));
    return once(socket, tls ? 'secureConnect' : 'connect')
      .then(() => undefined, reasonOf)
      .finally(() => socket.destroy());
  });
  const reason = (await Promise.all(attempts)).find((each) => each !== undefined);
  return reason ?? (address.tls ? undefined : 'it closed the connection: if it expects TLS, use rediss');
}

/** Some services shard behind a proxy and do not say so, but they too refuse a script with keys of two slots. */
async function isInClusterMode(server: Redis, purpose: Purpose): Promise<boolean> {
  if (/^cluster_enabled:1/m.test(await server.info('cluster').catch(() => ''))) return true;
  if (purpose === 'cache') return false;
  const keys = ['a', 'b'].map((tag) => `${KEY_PREFIXES.limits}check:{${tag}}`);
  return /^CROSSSLOT/.test(await errorOf(server.eval('return 1', keys.length, ...keys)));
}

function errorOf(reply: Promise<unknown>): Promise<string> {
  return reply.then(
    () => '',
    (error: Error) => error.message,
  );
}

/** Redis applies its ACL before it redirects, so any node of a cluster can be asked about any key. */
async function refusals(
  server: Redis,
  purpose: Purpose,
  more: readonly string[] = [],
): Promise<RedisFault | undefined> {
  const commands = [...more, ...COMMANDS[purpose]];
  const prefix = KEY_PREFIXES[purpose];
  const errors = await Promise.all(
    commands.map((command) => {
      const words = command.split(' ').map((word) => (word === 'KEY' ? `${prefix}check` : word));
      return errorOf(server.call(nameOf(command), ...words.slice(1)));
    }),
  );
  const failing = (pattern: RegExp): string[] => commands.filter((_, i) => pattern.test(errors[i] as string));
  const fault = (message: string, lost: string[]): RedisFault => ({
    message,
    fatal: purpose === 'limits' && lost.some((command) => DECISION_COMMANDS.includes(command)),
  });

  const denied = failing(/NOPERM(?!.* to access)/);
  if (denied.length > 0) return fault(`its ACL does not allow ${denied.map(nameOf).join(', ')}`, denied);
  const locked = failing(/NOPERM/);
  if (locked.length > 0) return fault(`its ACL does not allow the keys ${prefix}*`, locked);
  const unknown = failing(/unknown command/);
  if (unknown.length > 0) return fault(`it has no command ${unknown.map(nameOf).join(', ')}`, unknown);
  const unwritten = failing(/^READONLY/);
  if (unwritten.length > 0) return fault('it is a read-only replica: name the primary', unwritten);
  return server.status === 'ready' ? undefined : fatal('the connection was lost');
}
