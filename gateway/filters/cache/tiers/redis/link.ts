import { messageOf } from '../../../../engine/error-message.ts';
import { throttledWarning } from '../../../../services/log.ts';
import { connectRedis, type RedisClient, whenReady } from '../../../../services/redis/connect.ts';
import { memoryOf } from '../../../../services/redis/memory.ts';
import type { Cell, Family } from '../../../../services/telemetry/metrics.ts';
import { within } from '../../waiting.ts';
import { SCRIPTS } from './scripts.ts';

type ScriptName = keyof typeof SCRIPTS;
type Script = (...args: (string | number)[]) => Promise<unknown>;

export type Operation = 'lookup' | 'write' | 'purge' | 'follow';

/** One object may take this part of a Redis's `maxmemory`, and never more than the bound. */
const OBJECT_SHARE = 1 / 8;
export const MAX_SHARE_BYTES = 1 << 30;
/** For a Redis with no `maxmemory`, and for one that does not tell. */
const UNLIMITED_SHARE_BYTES = 512 << 20;
const UNKNOWN_SHARE_BYTES = 64 << 20;
/** A block is far more than a lookup moves, and may wait behind others. */
const BLOCK_TIMEOUT_FACTOR = 2;
const SLOW_PAUSE_MS = 5000;
/** A full Redis takes no charge, so the cache leaves the rest of a shared one to the rate limits. */
const MAX_SHARED_USE = 1 / 2;

const warn = throttledWarning('The cache could not use Redis');

/** The cache's one connection, made when it is first needed. */
export class CacheRedis {
  /** False from a lookup that failed until the purge log is next read, so that requests do not each wait for it. */
  healthy = false;
  /** The largest object that is stored in Redis. */
  maxObjectBytes: number = UNKNOWN_SHARE_BYTES;
  /** After a block was read too slowly, Redis is not used for large objects until this `performance.now()`. */
  slowUntil = 0;
  readonly #lookupTimeout: number;
  readonly #url: string;
  readonly #errors: Family<Cell>;
  #client: RedisClient | undefined;
  #connected: Promise<void> | undefined;
  #closed = false;

  constructor(url: string, errors: Family<Cell>, lookupTimeout: number) {
    this.#lookupTimeout = lookupTimeout;
    this.#url = url;
    this.#errors = errors;
  }

  get client(): RedisClient {
    if (this.#client === undefined) throw new Error('Redis is not connected');
    return this.#client;
  }

  get isConnected(): boolean {
    return this.#client?.status === 'ready';
  }

  /** Settles after the first attempt. It rejects only for a URL that can never work. */
  connect(): Promise<void> {
    this.#connected ??= connectRedis(this.#url, { purpose: 'cache' }).then(async (client) => {
      for (const [name, lua] of Object.entries(SCRIPTS)) client.defineCommand(name, { lua });
      this.#client = client;
      if (this.#closed) client.disconnect();
      // The client logs the failure and keeps trying.
      else await whenReady(client).catch(() => {});
    });
    return this.#connected;
  }

  async run<Result>(name: ScriptName, keys: string[], ...args: (string | number)[]): Promise<Result> {
    const scripts = this.client as unknown as Record<ScriptName, Script>;
    return (await scripts[name](keys.length, ...keys, ...args)) as Result;
  }

  /** For a call that a client waits for. Undefined where it fails or is late, and then no other is made for a while. */
  async inTime<Result>(call: () => Promise<Result>, kind: 'lookup' | 'block' = 'lookup'): Promise<Result | undefined> {
    if (!this.healthy) return undefined;
    try {
      return await within(call(), this.#lookupTimeout * (kind === 'block' ? BLOCK_TIMEOUT_FACTOR : 1));
    } catch (error) {
      this.healthy = false;
      // A Redis that answers the log's short calls may still be too slow for blocks.
      if (kind === 'block') this.slowUntil = performance.now() + SLOW_PAUSE_MS;
      this.report('lookup', error);
      return undefined;
    }
  }

  /** By INFO, as hosted services turn CONFIG off. A cluster's nodes are taken to be alike. */
  async measure(): Promise<void> {
    const limit = /^maxmemory:(\d+)/m.exec(await this.client.info('memory').catch(() => ''))?.[1];
    if (limit === '0') this.maxObjectBytes = UNLIMITED_SHARE_BYTES;
    else if (limit !== undefined) this.maxObjectBytes = Math.min(Number(limit) * OBJECT_SHARE, MAX_SHARE_BYTES);
  }

  /** Before each write to a Redis that holds balances too. */
  async requireRoom(): Promise<void> {
    if ((await memoryOf(this.client)).some(({ usedShare }) => usedShare > MAX_SHARED_USE))
      throw new Error('it is half full, and the rest is kept for rate limits: give the cache a Redis of its own');
  }

  report(operation: Operation, error: unknown): void {
    if (this.#closed) return;
    this.#errors.series(operation).value++;
    warn({ operation, reason: messageOf(error) });
  }

  close(): void {
    this.#closed = true;
    this.healthy = false;
    this.#client?.disconnect();
  }
}
