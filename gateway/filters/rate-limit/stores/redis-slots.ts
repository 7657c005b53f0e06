import { redisKeyFrom, slotsKeyStart } from '../keys.ts';
import type { RedisLink } from './link.ts';
import { MAX_ITEMS_PER_CALL } from './scripts.ts';
import type { SlotReport, SlotTable } from './slots.ts';

interface Asked {
  readonly report: SlotReport;
  readonly answer: (others: number | undefined) => void;
}

/** One process's reports to Redis. Those of one turn of the event loop share a call. */
export class RedisSlots implements SlotTable {
  readonly #link: RedisLink;
  /** By group. */
  #due = new Map<string, Asked[]>();

  constructor(link: RedisLink) {
    this.#link = link;
  }

  async report(report: SlotReport): Promise<number | undefined> {
    const group = this.#link.groupOf(report.key);
    if (!this.#link.isConnected || !this.#link.shardOf(group).up) return undefined;
    if (this.#due.size === 0) setImmediate(() => this.#link.together(() => this.#flush()));
    const asked = this.#due.get(group) ?? [];
    this.#due.set(group, asked);
    return new Promise((answer) => asked.push({ report, answer }));
  }

  #flush(): void {
    const due = this.#due;
    this.#due = new Map();
    for (const [group, asked] of due) {
      while (asked.length > 0) void this.#send(group, asked.splice(0, MAX_ITEMS_PER_CALL));
    }
  }

  async #send(group: string, asked: readonly Asked[]): Promise<void> {
    const link = this.#link;
    const giveUp = (reason: string): void => {
      link.fail(link.shardOf(group), group, reason);
      for (const { answer } of asked) answer(undefined);
    };
    const watch = link.deadlines.start(() => giveUp('the deadline passed'));
    const keys = asked.map(({ report }) => redisKeyFrom(slotsKeyStart(report.id), report.key));
    const input = asked.flatMap(({ report }) => [report.held, report.wanted, report.limit]);
    try {
      const reply = await link.run('slots', keys, JSON.stringify([asked[0]?.report.holder, ...input]));
      for (const [i, { answer }] of asked.entries()) answer(reply.readDoubleLE(8 * i));
    } catch (error) {
      giveUp((error as Error).message);
    }
    link.deadlines.stop(watch);
  }
}
