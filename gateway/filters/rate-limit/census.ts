import type { HeldSlots } from './stores/slots.ts';

const INTERVAL_MS = 1000;
/** In place of a descriptor's id, which always has a slash. */
const ID = 'processes';

/** How many processes serve each Gateway from one Redis. Without an operator, nothing else tells them of each other. */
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

  /** As last heard. */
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
