/** A peer may send on a stream until our reset reaches it. This many such streams are remembered. */
const MAX_REMEMBERED_RESETS = 1024;

/**
 * A connection's streams. They are in a list, ordered by id, because a Map that is added to and deleted from makes a
 * chain of tables, which keeps finished requests alive until a full collection.
 */
export class StreamList<Stream extends { readonly id: number }> {
  readonly open: Stream[] = [];
  /** The highest that has been opened. */
  lastId = 0;
  #reset: Set<number> | undefined;

  get(id: number): Stream | undefined {
    const at = this.#positionOf(id);
    return at === -1 ? undefined : this.open[at];
  }

  remove({ id }: Stream): void {
    const at = this.#positionOf(id);
    if (at !== -1) this.open.splice(at, 1);
  }

  /** RFC 9113 section 5.1. Nothing is pushed, so no even stream ever opens. */
  isIdle(id: number): boolean {
    return id > this.lastId || id % 2 === 0;
  }

  noteReset(id: number): void {
    this.#reset ??= new Set();
    if (this.#reset.add(id).size > MAX_REMEMBERED_RESETS)
      this.#reset.delete(this.#reset.values().next().value as number);
  }

  wasReset(id: number): boolean {
    return this.#reset?.has(id) ?? false;
  }

  #positionOf(id: number): number {
    const { open } = this;
    for (let low = 0, high = open.length - 1; low <= high; ) {
      const middle = (low + high) >> 1;
      const found = (open[middle] as Stream).id;
      if (found === id) return middle;
      if (found < id) low = middle + 1;
      else high = middle - 1;
    }
    return -1;
  }
}
