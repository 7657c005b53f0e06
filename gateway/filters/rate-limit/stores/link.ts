import { randomUUID } from 'node:crypto';
import { connectRedis, type RedisClient, whenReady } from '../../../services/redis/connect.ts';
import { RECORDS_PREFIX } from '../records/layout.ts';

const FIRST_CONNECTION_MS = 5000;
const RECONNECT_MS = 50;

/** A process's connection to the Redis of its rate limits. */
export class LimiterRedis {
  readonly connected: Promise<void>;
  isClosed = false;
  readonly #sender: string = randomUUID();
  #client: RedisClient | undefined;
  #slotOf: ((key: string) => number) | undefined;

  constructor(url: string, deadline: number) {
    this.connected = this.#connect(url, Math.max(deadline, FIRST_CONNECTION_MS));
    // Only a caller that awaits `connected` needs to see the rejection.
    this.connected.catch(() => {});
  }

  get isCluster(): boolean {
    return this.#slotOf !== undefined;
  }

  get isConnected(): boolean {
    return this.#client?.status === 'ready';
  }

  /** It throws while Redis is away. */
  get client(): RedisClient {
    if (this.#client === undefined || !this.isConnected) throw new Error('Redis is not connected');
    return this.#client;
  }

  /** Keys in the same hash slot may share a call. Outside a Cluster, all keys do. */
  slotOf(key: string): number {
    return this.#slotOf?.(key) ?? 0;
  }

  /** The key of this process's receipt, in the same hash slot as `key`. */
  receiptBeside(key: string): string {
    // A copy: a key cut from a request's head would keep the whole head alive.
    return Buffer.from(`${RECORDS_PREFIX}receipt:${this.#sender}:{${this.isCluster ? key : 'all'}}`).toString();
  }

  close(): void {
    this.isClosed = true;
    this.#client?.disconnect();
  }

  async #connect(url: string, patience: number): Promise<void> {
    // A gateway without Redis never loads it.
    const { Command } = await import('ioredis');
    const client = await connectRedis(url);
    const slotOf = (key: string): number => new Command('get', [key]).getSlot();
    if (client.isCluster) this.#slotOf = slotOf;
    this.#client = client;
    if (this.isClosed) return client.disconnect();
    // ioredis stops for good if a failover is announced while it is asking the sentinels for the primary.
    client.on('end', () => setTimeout(() => this.isClosed || client.connect().catch(() => {}), RECONNECT_MS).unref());
    await whenReady(client, patience).catch(() => {});
  }
}
