import type { HeldSlots } from './stores/slots.ts';

const INTERVAL_MS = 1000;
/** Used in place of a descriptor's id. Those always have a slash, so it cannot collide. */
const ID = 'processes';

/** Counts, through Redis, the processes that serve each Gateway. Without an operator they have no other way to know. */
export class Census {
  readonly #slots: HeldSlots;
  readonly #timer: NodeJS.Timeout;
  #counts = new Map<string, number>();

  constructor(slots: HeldSlots) {
    this.#slots = slots;
    this.#timer = setInterval(() => this.#count(), INTERVAL_MS).unref();
  }

  configure(gateways: ReadonlySet<string>): void {
    const isNew = [...gateways].some((name) => !this.#counts.has(name));
    this.#counts = new Map([...gateways].map((name) => [name, this.of(name)]));
    if (isNew) this.#count();
  }

  /** The last known count. */
  of(gateway: string): number {
    return this.#counts.get(gateway) ?? 1;
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    await Promise.all([...this.#counts.keys()].map((key) => this.#slots.census({ id: ID, key }, 0)));
  }

  #count(): void {
    for (const key of this.#counts.keys()) {
      void this.#slots.census({ id: ID, key }, 1).then((others) => {
        if (others !== undefined && this.#counts.has(key)) this.#counts.set(key, others + 1);
      });
    }
  }
}
