import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import type { Cluster, ClusterOptions, Redis, RedisOptions } from 'ioredis';
import { throttledWarning } from '../telemetry/log.ts';
import { dropWhenSilent, SILENCE_MS } from './silence.ts';
import { describeRedis, parseRedisUrl, type RedisAddress } from './url.ts';

export type RedisClient = Redis | Cluster;

/** For each connection to a data node. */
export type ConnectOptions = Omit<RedisOptions, 'replyMapping'>;

const CHECK_MS = 10_000;

const warn = throttledWarning('A connection to Redis failed');

function backoff(attempt: number): number {
  return Math.min(attempt * 50, 500);
}

function tlsOptions({ topology, nodes }: RedisAddress): ConnectionOptions {
  const options: ConnectionOptions = {};
  const host = nodes[0]?.host ?? '';
  if (topology === 'standalone' && isIP(host) === 0) options.servername = host;
  const file = process.env.HOPGATE_REDIS_CA_FILE;
  try {
    if (file) options.ca = readFileSync(file);
  } catch (error) {
    throw new Error(`HOPGATE_REDIS_CA_FILE cannot be read: ${(error as Error).message}`);
  }
  return options;
}

function prepare(node: Redis): Redis {
  // ioredis reads by `prependListener`. Only after an `on` does Node deliver at once, without its buffer and a tick.
  return dropWhenSilent(node).on('connect', () => node.stream.on('data', () => {}));
}

function nodeOptions(address: RedisAddress): ConnectOptions {
  return {
    username: address.username,
    password: address.password ?? (process.env.HOPGATE_REDIS_PASSWORD || undefined),
    tls: address.tls ? tlsOptions(address) : undefined,
    connectTimeout: SILENCE_MS,
    disconnectTimeout: 100,
    // A command that may have run is never sent again behind its caller's back.
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
    disableClientInfo: true,
    maintNotifications: 'disabled',
  };
}

function serverOptions(address: RedisAddress): ConnectOptions {
  const node = nodeOptions(address);
  const server: ConnectOptions = {
    ...node,
    db: address.database,
    enableOfflineQueue: false,
    retryStrategy: backoff,
    // A primary that was demoted keeps its connections, while its name or its sentinels point elsewhere.
    reconnectOnError: (error) => error.message.includes('READONLY'),
  };
  if (address.topology === 'standalone') return { ...server, ...address.nodes[0] };
  return {
    ...server,
    sentinels: address.nodes,
    name: address.primary,
    sentinelPassword: process.env.HOPGATE_REDIS_SENTINEL_PASSWORD || node.password,
    sentinelTLS: node.tls as ConnectionOptions | undefined,
    enableTLSForSentinelMode: address.tls,
    sentinelCommandTimeout: 2000,
    sentinelRetryStrategy: backoff,
    sentinelReconnectStrategy: () => 2000,
    failoverDetector: true,
  };
}

function clusterOptions(address: RedisAddress, options: ConnectOptions): ClusterOptions {
  return {
    redisOptions: { ...nodeOptions(address), ...options },
    enableOfflineQueue: options.enableOfflineQueue ?? false,
    clusterRetryStrategy: backoff,
    // The check would go to a node that is still connecting, and fail for want of a queue.
    enableReadyCheck: false,
    // Zero turns off the resending of commands whose connection was lost.
    retryDelayOnFailover: 0,
    retryDelayOnClusterDown: 0,
    retryDelayOnTryAgain: 10,
    // A frozen primary sends no MOVED, so only asking finds its successor.
    slotsRefreshInterval: 2000,
    slotsRefreshTimeout: SILENCE_MS,
    // A certificate is checked against the name, which the default lookup would replace with an address.
    dnsLookup: (hostname, done) => done(null, hostname),
  };
}

/**
 * A client that connects, and reconnects, in the background. Until its `status` is `ready`, commands fail at once
 * instead of queueing. End it with `disconnect()`. Rejects only for a bad URL or an unreadable CA file.
 */
export async function connectRedis(url: string, options: ConnectOptions = {}): Promise<RedisClient> {
  const address = parseRedisUrl(url);
  const { Redis, Cluster } = await import('ioredis');
  const report = (error: Error): void => warn({ redis: describeRedis(address), reason: reasonOf(error) });
  if (address.topology !== 'cluster') {
    return prepare(new Redis({ ...serverOptions(address), ...options })).on('error', report);
  }

  const cluster = new Cluster(address.nodes, clusterOptions(address, options)).on('+node', prepare);
  // Left to connect on first use, a node would fail every command that came during its handshake.
  cluster.on('refresh', () => {
    for (const node of cluster.nodes('master')) if (node.status === 'wait') node.connect().catch(() => {});
  });
  return cluster.on('error', report);
}

export function isCluster(client: RedisClient): client is Cluster {
  return client.isCluster;
}

function reasonOf(error: Error & { lastNodeError?: Error; code?: string }): string {
  if (error.lastNodeError) return reasonOf(error.lastNodeError);
  const message = error.message || error.code || 'the connection failed';
  if (/NOAUTH/.test(message)) return 'it needs a password: put one in the URL or in HOPGATE_REDIS_PASSWORD';
  // ioredis keeps to itself why the connection to a sentinel closed.
  if (/sentinels.*Connection is closed/.test(message))
    return 'no sentinel took a connection, or had a trusted certificate';
  return message.replace(/Retrying from scratch after \d+ms\. /, '').replace(/\s+/g, ' ');
}

/** Resolves once the client can take commands. Rejects at its first failure to connect, or after `timeout` ms. */
export async function whenReady(client: RedisClient, timeout: number = CHECK_MS): Promise<void> {
  const deadline = performance.now() + timeout;
  await new Promise<void>((resolve, reject) => {
    if (client.status === 'ready') return resolve();
    const timer = setTimeout(() => finish(new Error(`no answer in ${timeout} ms`)), timeout);
    const ended = (): void => finish(new Error('the connection was closed'));
    function finish(error?: Error): void {
      clearTimeout(timer);
      client.off('ready', finish).off('error', finish).off('end', ended);
      if (error) reject(error);
      else resolve();
    }
    client.on('ready', finish).on('error', finish).on('end', ended);
  });
  if (!isCluster(client)) return;
  // One shard that is away leaves the others usable.
  await Promise.allSettled(client.nodes('master').map((node) => whenReady(node, deadline - performance.now())));
}

/** Rejects with one line that says why this Redis cannot be used. */
export async function checkRedis(url: string): Promise<void> {
  const client = await connectRedis(url);
  client.removeAllListeners('error').on('error', () => {});
  try {
    await whenReady(client);
    if (!isCluster(client) && /^cluster_enabled:1/m.test(await client.info('cluster').catch(() => ''))) {
      throw new Error('it is a node of a cluster: use redis+cluster://');
    }
  } catch (error) {
    throw new Error(`Cannot use Redis at ${describeRedis(parseRedisUrl(url))}: ${reasonOf(error as Error)}`);
  } finally {
    client.disconnect();
  }
}
