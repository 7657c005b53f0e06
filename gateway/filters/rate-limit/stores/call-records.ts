import { setTimeout as sleep } from 'node:timers/promises';
import type { Cell } from '../../../services/telemetry/metrics.ts';
import { KEY_PREFIX } from '../keys.ts';
import type { RedisLink } from './link.ts';
import { GIVE_UP_MS } from './settlements.ts';

const RETRY_MS = 100;
/** Calls whose reply is being looked for. A shard that fails is sent no more, so there are seldom more than a few. */
const MAX_IN_DOUBT = 1000;

export interface CallRecord {
  readonly key: string;
  readonly number: number;
  /** The keys of its hash tag that no call is using. */
  readonly free: string[];
}

/**
 * The keys in which Redis keeps the replies to this process's decisions. Where a connection breaks between call and
 * reply, the record tells what was charged. A key is used again once its reply is known, so there is one for each call in flight.
 */
export class CallRecords {
  readonly #link: RedisLink;
  readonly #lost: Cell;
  readonly #free = new Map<string, string[]>();
  #calls = 0;
  #inDoubt = 0;
  #closed = false;

  constructor(link: RedisLink, lost: Cell) {
    this.#link = link;
    this.#lost = lost;
  }

  open(group: string): CallRecord {
    const tag = this.#link.tagOf(group);
    const free = this.#free.get(tag) ?? [];
    this.#free.set(tag, free);
    const number = ++this.#calls;
    return { key: free.pop() ?? `${KEY_PREFIX}call:${this.#link.sender}:${number}:{${tag}}`, number, free };
  }

  release({ key, free }: CallRecord): void {
    free.push(key);
  }

  /** The reply that did not arrive, if the call charged anything. A call that has not run after `voidAfter` ms never will. */
  async recover(record: CallRecord, voidAfter: number): Promise<Buffer | undefined> {
    const started = performance.now();
    this.#inDoubt++;
    try {
      for (let waited = 0; waited < GIVE_UP_MS && this.#inDoubt <= MAX_IN_DOUBT && !this.#closed; ) {
        const value = await this.#read(record.key);
        if (value && value.readDoubleLE(0) === record.number) return value.subarray(8);
        if (value !== undefined && waited > voidAfter) return undefined;
        await sleep(RETRY_MS, undefined, { ref: false });
        waited = performance.now() - started;
      }
      this.#lost.value++;
      return undefined;
    } finally {
      this.#inDoubt--;
    }
  }

  close(): void {
    this.#closed = true;
  }

  /** Undefined while Redis cannot be asked. */
  async #read(key: string): Promise<Buffer | null | undefined> {
    if (!this.#link.isConnected) return undefined;
    return (await this.#link.client.mgetBuffer(key).catch(() => []))[0];
  }
}
