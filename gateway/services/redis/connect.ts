import type { ConnectionOptions } from 'node:tls';
import type { Cluster, ClusterOptions, Redis, RedisOptions } from 'ioredis';
import { throttledWarning } from '../log.ts';
import { alternateSentinelLogin, isProvisional, REFUSED_LOGIN } from './sentinel-login.ts';
import { tlsOptions, tlsOptionsFor } from './tls.ts';
import { describeRedis, parseRedisUrl, type RedisAddress } from './url.ts';
import { type Purpose, variableFor } from './variables.ts';

export type RedisClient = Redis | Cluster;

export interface ConnectOptions {
  /** It chooses the variables for the password and the authorities. The default is `limits`. */
  purpose?: Purpose;
  /** For a check, which reports failures itself and must see a READONLY reply. */
  quiet?: boolean;
  /** PEM, in place of the variable's file. */
  authority?: string | undefined;
  /** For a server that is not trusted: a connection ends once it has brought this much. */
  maxBytes?: number;
}

type NodeOptions = Omit<RedisOptions, 'replyMapping' | 'tls'> & { tls?: ConnectionOptions | undefined };

/** A connection that owes a reply and is silent for this long is dropped and made anew. */
export const SILENCE_MS = 5000;
const CHECK_MS = 10_000;

const warn = throttledWarning('A connection to Redis failed');

function backoff(attempt: number): number {
  return Math.min(attempt * 50, 500);
}

function prepare(node: Redis, { maxBytes }: ConnectOptions): Redis {
  return maxBytes === undefined ? node : node.on('connect', () => endAfter(node.stream, maxBytes));
}

function endAfter(stream: Redis['stream'], maxBytes: number): void {
  stream.on('data', () => stream.bytesRead > maxBytes && stream.destroy(new Error('its answers are too long')));
}

/** ioredis drops the promise of the ASKING with which it follows a migrating slot. The command behind it fails by itself. */
function handleFailedAsking(node: Redis): void {
  const asking = node.asking.bind(node);
  function handled(): Promise<'OK'> {
    const reply = asking();
    reply.catch(() => {});
    return reply;
  }
  node.asking = handled;
}

function nodeOptions(address: RedisAddress, purpose: Purpose, authority?: string): NodeOptions {
  return {
    username: address.username,
    password: address.password ?? variableFor(purpose, 'PASSWORD').value,
    tls: tlsOptions(address, purpose, authority),
    connectTimeout: SILENCE_MS,
    socketTimeout: SILENCE_MS,
    disconnectTimeout: 100,
    // A command that may have run is never sent again behind its caller's back.
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
    disableClientInfo: true,
    maintNotifications: 'disabled',
  };
}

function serverOptions(address: RedisAddress, purpose: Purpose, authority?: string): NodeOptions {
  const node = nodeOptions(address, purpose, authority);
  const server: NodeOptions = {
    ...node,
    db: address.database,
    enableOfflineQueue: false,
    retryStrategy: backoff,
    // A primary that was demoted keeps its connections, while its name or its sentinels point elsewhere.
    reconnectOnError: (error) => error.message.includes('READONLY'),
  };
  const [first] = address.nodes;
  if (address.topology === 'standalone' && first) {
    return { ...server, ...first, tls: tlsOptionsFor(first.host, address, node.tls) };
  }
  return {
    ...server,
    // A copy, as ioredis adds the sentinels that it hears of, and a certificate must not pass by naming one of those.
    sentinels: [...address.nodes],
    name: address.primary,
    sentinelPassword: variableFor(purpose, 'SENTINEL_PASSWORD').value ?? node.password,
    sentinelTLS: node.tls,
    enableTLSForSentinelMode: address.tls,
    sentinelCommandTimeout: 2000,
    sentinelRetryStrategy: backoff,
    sentinelReconnectStrategy: () => 2000,
    failoverDetector: true,
  };
}

function clusterOptions(address: RedisAddress, purpose: Purpose, authority?: string): ClusterOptions {
  return {
    redisOptions: nodeOptions(address, purpose, authority),
    enableOfflineQueue: false,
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
  const { purpose = 'limits', quiet = false, authority } = options;
  const address = parseRedisUrl(url);
  const { Redis, Cluster } = await import('ioredis');
  const report = (error: Error, node?: string): void => {
    if (!quiet && !isProvisional(error)) warn({ redis: describeRedis(address), node, reason: reasonOf(error) });
  };
  if (address.topology !== 'cluster') {
    const server = prepare(
      new Redis({ ...serverOptions(address, purpose, authority), ...(quiet && { reconnectOnError: null }) }),
      options,
    );
    if (address.topology === 'sentinel' && address.username) alternateSentinelLogin(server, address.username);
    return server.on('error', report);
  }

  const cluster = new Cluster(address.nodes, clusterOptions(address, purpose, authority)).on('+node', (node: Redis) => {
    node.options.tls = tlsOptionsFor(node.options.host ?? '', address, node.options.tls as ConnectionOptions);
    prepare(node, options);
    handleFailedAsking(node);
  });
  // A failure to ask one node for the slots says only that its connection closed, and would crowd out the cause.
  cluster.on(
    'node error',
    (error: Error, node: string) => /Connection is closed/.test(error.message) || report(error, node),
  );
  // Left to connect on first use, a node would fail every command that came during its handshake.
  cluster.on('refresh', () => {
    for (const node of cluster.nodes('master')) if (node.status === 'wait') node.connect().catch(() => {});
  });
  return cluster.on('error', report);
}

export function isCluster(client: RedisClient): client is Cluster {
  return client.isCluster;
}

export function reasonOf(error: Error & { lastNodeError?: Error; code?: string }): string {
  if (error.lastNodeError) return reasonOf(error.lastNodeError);
  const message = (error.message || error.code || 'the connection failed').replace(/\s+/g, ' ').trim();
  if (/NOAUTH/.test(message)) return 'it needs a password: put one in the URL or in HOPGATE_REDIS_PASSWORD';
  if (/cluster support disabled/.test(message)) return 'it is not in cluster mode: use redis:// or rediss://';
  const [, ofSentinel] = /^All sentinels .* Last error: (.*)/.exec(message) ?? [];
  if (ofSentinel === undefined) return message.replace(/ Retrying from scratch after \d+ms\./, '');
  return `${REFUSED_LOGIN.test(ofSentinel) ? 'the sentinels refused the login' : 'no sentinel named the primary'}: ${ofSentinel}`;
}

/** Resolves once the client can take commands. Rejects at its first failure to connect, or after `timeout` ms. */
export async function whenReady(client: RedisClient, timeout: number = CHECK_MS): Promise<void> {
  const deadline = performance.now() + timeout;
  await new Promise<void>((resolve, reject) => {
    if (client.status === 'ready') return resolve();
    const timer = setTimeout(() => finish(new Error(`no answer in ${timeout} ms`)), timeout);
    const ended = (): void => finish(new Error('the connection was closed'));
    const failed = (error: Error): unknown => isProvisional(error) || finish(error);
    function finish(error?: Error): void {
      clearTimeout(timer);
      client.off('ready', finish).off('error', failed).off('end', ended);
      if (error) reject(error);
      else resolve();
    }
    client.on('ready', finish).on('error', failed).on('end', ended);
  });
  if (!isCluster(client)) return;
  // One shard that is away leaves the others usable.
  await Promise.allSettled(client.nodes('master').map((node) => whenReady(node, deadline - performance.now())));
}
