import { type Drawer, LeasePool, type Shortage } from './lease-pool.ts';

/** A pool whose streams send nothing that has not been leased, and wait for the next round when it runs out. */
export abstract class PrepaidPool extends LeasePool {
  /** In order of arrival. */
  protected readonly waiting = new Set<Drawer>();

  override draw(drawer: Drawer, wanted: number): number | Promise<number | Shortage> {
    const granted = this.#take(drawer, wanted);
    this.wake(0);
    if (granted > 0) return granted;
    this.waiting.add(drawer);
    return new Promise((answer) => {
      drawer.waiting = { wanted, answer };
    });
  }

  override leave(drawer: Drawer, unused: number): void {
    this.waiting.delete(drawer);
    super.leave(drawer, unused);
  }

  protected override get isBusy(): boolean {
    return this.waiting.size > 0 || super.isBusy;
  }

  /** Lets the waiting streams go on, as far as there are bytes for them. */
  protected serve(): void {
    for (const drawer of this.waiting) {
      const granted = this.#take(drawer, drawer.waiting?.wanted ?? 0);
      if (granted > 0) this.#answer(drawer, granted);
    }
  }

  /** Cuts the waiting streams short. */
  protected refuse(shortage: Shortage): void {
    for (const drawer of this.waiting) this.#answer(drawer, shortage);
  }

  #answer(drawer: Drawer, answer: number | Shortage): void {
    this.waiting.delete(drawer);
    drawer.waiting?.answer(answer);
    drawer.waiting = undefined;
  }

  #take(drawer: Drawer, wanted: number): number {
    const granted = Math.min(wanted, drawer.own || this.credit);
    if (drawer.own > 0) drawer.own -= granted;
    else this.credit -= granted;
    this.used += granted;
    return granted;
  }
}
