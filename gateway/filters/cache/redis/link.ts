import { connectRedis, type RedisClient, whenReady } from '../../../redis/connect.ts';
import { throttledWarning } from '../../../telemetry/log.ts';
import type { Cell, Family } from '../../../telemetry/metrics.ts';
import { SCRIPTS } from './scripts.ts';

type ScriptName = keyof typeof SCRIPTS;
type Script = (...args: (string | number)[]) => Promise<unknown>;

export type Operation = 'lookup' | 'read' | 'write' | 'purge' | 'follow';

const warn = throttledWarning('The cache could not use Redis');

/** The cache's one connection, made when it is first needed. */
export class RedisLink {
  /** False from a lookup that failed until the purge log is next read, so that requests do not each wait for it. */
  healthy = false;
  readonly #url: string;
  readonly #errors: Family<Cell>;
  #client: RedisClient | undefined;
  #connected: Promise<void> | undefined;
  #closed = false;

  constructor(url: string, errors: Family<Cell>) {
    this.#url = url;
    this.#errors = errors;
  }

  get client(): RedisClient {
    if (this.#client === undefined) throw new Error('Redis is not connected');
    return this.#client;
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

  report(operation: Operation, error: unknown): void {
    if (this.#closed) return;
    this.#errors.series(operation).value++;
    warn({ operation, reason: error instanceof Error ? error.message : String(error) });
  }

  close(): void {
    this.#closed = true;
    this.healthy = false;
    this.#client?.disconnect();
  }
}
