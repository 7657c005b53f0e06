import { LeasePool, type PoolMember, type Shortage } from './lease-pool.ts';

/** A pool whose streams send nothing that has not been leased, and wait for the next round when it runs out. */
export abstract class PrepaidPool extends LeasePool {
  /** In order of arrival. */
  protected readonly waiting = new Set<PoolMember>();

  override draw(member: PoolMember, wanted: number): number | Promise<number | Shortage> {
    const granted = this.#take(member, wanted);
    this.wake(0);
    if (granted > 0) return granted;
    this.waiting.add(member);
    return new Promise((answer) => {
      member.waiting = { wanted, answer };
    });
  }

  override leave(member: PoolMember, unused: number): void {
    this.waiting.delete(member);
    super.leave(member, unused);
  }

  protected override get isBusy(): boolean {
    return this.waiting.size > 0 || super.isBusy;
  }

  /** Lets the waiting streams go on, as far as there are bytes for them. */
  protected serve(): void {
    for (const member of this.waiting) {
      const granted = this.#take(member, member.waiting?.wanted ?? 0);
      if (granted > 0) this.#answer(member, granted);
    }
  }

  /** Cuts the waiting streams short. */
  protected refuse(shortage: Shortage): void {
    for (const member of this.waiting) this.#answer(member, shortage);
  }

  #answer(member: PoolMember, answer: number | Shortage): void {
    this.waiting.delete(member);
    member.waiting?.answer(answer);
    member.waiting = undefined;
  }

  #take(member: PoolMember, wanted: number): number {
    const granted = Math.min(wanted, member.own || this.credit);
    if (member.own > 0) member.own -= granted;
    else this.credit -= granted;
    this.used += granted;
    return granted;
  }
}
