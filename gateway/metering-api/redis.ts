import { type ConnectOptions, connectRedis, type RedisClient, reasonOf, whenReady } from '../services/redis/connect.ts';
import { EVICTS, mayEvict } from '../services/redis/memory.ts';
import { MeteringError } from './operation.ts';

const CONNECT_MS = 3000;

/** The API's own connection, so that a long listing never delays a rate limit decision. It opens on first use. */
export class RedisConnection {
  readonly #url: string;
  readonly #options: ConnectOptions;
  #client: Promise<RedisClient> | undefined;
  #ready: Promise<void> | undefined;

  constructor(url: string, options: ConnectOptions = {}) {
    this.#url = url;
    this.#options = options;
  }

  async use<Result>(use: (redis: RedisClient) => Promise<Result>): Promise<Result> {
    this.#client ??= connectRedis(this.#url, this.#options);
    const client = await this.#client;
    this.#ready ??= whenReady(client, CONNECT_MS).finally(() => {
      this.#ready = undefined;
    });
    await this.#ready.catch((error) => {
      throw new MeteringError(503, `Redis cannot be reached: ${reasonOf(error)}`);
    });
    return use(client);
  }

  close(): void {
    this.#client?.then((client) => client.disconnect()).catch(() => {});
  }
}

/** Refuses a Redis that evicts keys. Only calls that add a record need it: a revocation must work on any Redis. */
export async function requireLasting(redis: RedisClient): Promise<void> {
  if (await mayEvict(redis)) throw new MeteringError(422, `Nothing was stored in Redis, as ${EVICTS}`);
}
