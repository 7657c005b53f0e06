/** How long one client's sockets may go on being read in a turn of the event loop. */
const READING_MS = 3;
/** With one short read each, they take a few milliseconds, even if all that they bring is heads to decode. */
const READERS_IN_A_TURN = 4;

interface Reader {
  /** When it first asked in this turn. */
  since: number | undefined;
  readonly waiting: (() => void)[];
}

/**
 * Keeps one client's reads from making a turn of the event loop long. Node reads a megabyte from every socket that has it
 * before it looks at another, so thousands of downloads that begin at once would keep everyone else waiting for seconds.
 */
export class ReadTurns {
  /** By address: those that have asked in this turn, or have sockets waiting. */
  readonly #readers = new Map<string, Reader>();

  /** Nothing while the client has time left in this turn. Its sockets that wait go on in order, a few in each turn. */
  ask(address: string): Promise<void> | undefined {
    if (this.#readers.size === 0) setImmediate(this.#endTurn);
    const now = performance.now();
    const reader = this.#readers.get(address) ?? { since: now, waiting: [] };
    this.#readers.set(address, reader);
    reader.since ??= now;
    return now - reader.since < READING_MS ? undefined : new Promise((resolve) => reader.waiting.push(resolve));
  }

  isBehindWith(address: string): boolean {
    return (this.#readers.get(address)?.waiting.length ?? 0) > READERS_IN_A_TURN;
  }

  readonly #endTurn = (): void => {
    for (const [address, reader] of this.#readers) {
      for (const resolve of reader.waiting.splice(0, READERS_IN_A_TURN)) resolve();
      reader.since = undefined;
      if (reader.waiting.length === 0) this.#readers.delete(address);
    }
    if (this.#readers.size > 0) setImmediate(this.#endTurn);
  };
}
