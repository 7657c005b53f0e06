// A lease says that one process is fetching some blocks of an object, or the head of a response, which counts as block 0.
// redis/lease-script.ts is this table for a fleet; one test suite holds both to the same behaviour.

/** A holder that has died delays the others by at most this long. */
export const LEASE_MS = 2000;
/** A fetch that is fewer blocks than this before the one that is needed is waited for, and not repeated. */
export const NEAR_BLOCKS = 4;
/** How long it is remembered that a head has been fetched. Waiters ask more often than this. */
export const DONE_MS = 500;
/** For one name. Further fetches go unannounced. */
export const MAX_HOLDERS = 256;
const MAX_NAMES = 65_536;

export interface Holding {
  /** The first block that has not been stored yet, the one that is being fetched, and the one after the last. */
  from: number;
  position: number;
  to: number;
}

export type LeaseCall = { name: string; token: string } & (
  | { verb: 'claim'; from: number; to: number; waited: boolean }
  | ({ verb: 'renew' } & Holding)
  | { verb: 'release'; done: boolean }
);

export const WAIT = -1;
export const DONE = -2;

/**
 * To a claim: WAIT; DONE, where a head that was waited for has been fetched; or the block at which the new lease ends,
 * then 1 if a head was fetched just before. To a renewal: the block up to which other processes are waiting.
 */
export type LeaseReply = [number, number?];

/** Undefined where the table cannot be reached. */
export type Leases = (call: LeaseCall) => Promise<LeaseReply | undefined>;

interface Row {
  holders: Map<string, Holding & { wantedTo: number; until: number }>;
  doneUntil: number;
  usedAt: number;
}

/** The leases of one pod's workers. */
export class LeaseTable {
  /** In the order of their last use. */
  readonly #rows = new Map<string, Row>();

  answer(call: LeaseCall, now: number): LeaseReply {
    const row = this.#rowOf(call.name, now);
    const { holders } = row;
    const hold = (holding: Holding, wantedTo: number): void => {
      if (holders.size < MAX_HOLDERS) holders.set(call.token, { ...holding, wantedTo, until: now + LEASE_MS });
    };
    if (call.verb === 'release') {
      if (holders.delete(call.token) && call.done) row.doneUntil = now + DONE_MS;
      return [0];
    }
    if (call.verb === 'renew') {
      const wantedTo = holders.get(call.token)?.wantedTo ?? 0;
      holders.delete(call.token);
      hold({ from: call.from, position: call.position, to: call.to }, wantedTo);
      return [wantedTo];
    }
    const wasDone = row.doneUntil > now;
    if (wasDone && call.waited) return [DONE];
    let { to } = call;
    for (const other of holders.values()) {
      if (other.from <= call.from && call.from < Math.min(other.to, other.position + NEAR_BLOCKS)) {
        other.wantedTo = Math.max(other.wantedTo, Math.min(call.to, other.to));
        return [WAIT];
      }
      if (other.from > call.from) to = Math.min(to, other.from);
    }
    row.doneUntil = 0;
    hold({ from: call.from, position: call.from, to }, 0);
    return [to, Number(wasDone)];
  }

  #rowOf(name: string, now: number): Row {
    const row = this.#rows.get(name) ?? { holders: new Map(), doneUntil: 0, usedAt: now };
    this.#rows.delete(name);
    for (const [oldest, { usedAt }] of this.#rows) {
      if (usedAt + LEASE_MS > now && this.#rows.size < MAX_NAMES) break;
      this.#rows.delete(oldest);
    }
    row.usedAt = now;
    this.#rows.set(name, row);
    for (const [token, { until }] of row.holders) if (until <= now) row.holders.delete(token);
    return row;
  }
}
