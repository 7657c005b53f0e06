import type { ByteBucket } from '../account.ts';
import { CappedPool } from './capped-pool.ts';
import { LeasePool, type PoolMember } from './lease-pool.ts';
import { PacedPool } from './paced-pool.ts';

const KINDS = { Finish: LeasePool, Stop: CappedPool, Pace: PacedPool };

export interface Membership {
  readonly pool: LeasePool;
  readonly member: PoolMember;
}

/** A process's pools: one for each bucket on which a stream is open. */
export class LeasePools {
  readonly #open = new Map<string, LeasePool>();
  readonly #unsettled = new Set<LeasePool>();

  join(account: ByteBucket): Membership {
    const known = this.#open.get(account.name);
    const pool = known === undefined || known.isEmpty ? this.#create(account) : known;
    pool.account = account;
    return { pool, member: pool.join() };
  }

  /** Waits for the pools whose streams have all ended. */
  async drain(): Promise<void> {
    await Promise.all([...this.#unsettled].filter(({ isEmpty }) => isEmpty).map(({ closed }) => closed));
  }

  #create(account: ByteBucket): LeasePool {
    const { name, mode } = account;
    const pool = new KINDS[mode](account);
    this.#open.set(name, pool);
    this.#unsettled.add(pool);
    void pool.closed.then(() => {
      this.#unsettled.delete(pool);
      if (this.#open.get(name) === pool) this.#open.delete(name);
    });
    return pool;
  }
}
