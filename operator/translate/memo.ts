import { share } from './share.ts';

class Cell {
  /**
   * `suspect`: an indirect input has changed, so this cell is stale only if one of its direct inputs turns out to
   * differ.
   */
  state: 'fresh' | 'suspect' | 'stale';
  value: unknown;
  /** What it was computed from, in the order of reading. */
  reads: Cell[] = [];
  readonly readers = new Set<Cell>();
  readonly home: Map<string, Cell>;
  readonly key: string;
  /** Unset for an input. */
  readonly compute: ((key: string) => unknown) | undefined;

  constructor(home: Map<string, Cell>, key: string, compute?: (key: string) => unknown) {
    this.state = compute ? 'stale' : 'fresh';
    this.value = compute ? undefined : [];
    this.home = home;
    this.key = key;
    this.compute = compute;
    home.set(key, this);
  }
}

/**
 * Remembers the results of pure functions together with what each one read, and runs one again only when something that
 * it read has changed. A result that nothing reads any more is forgotten, so memory follows the size of the input.
 */
export class Memo<Context, Input> {
  readonly #context: Context;
  readonly #inputs = new Map<string, Cell>();
  readonly #functions = new Map<object, { cells: Map<string, Cell>; compute: (key: string) => unknown }>();
  readonly #root = new Cell(new Map(), '');
  readonly #maybeUnused = new Set<Cell>();
  #reads = new Set<Cell>();

  constructor(context: Context) {
    this.#context = context;
  }

  /** The list under a key, to be changed in place before the next `run`. */
  edit(key: string): Input[] {
    const cell = this.#input(key);
    for (const reader of cell.readers) invalidate(reader, 'stale');
    this.#maybeUnused.add(cell);
    return cell.value as Input[];
  }

  /** `read` and `derive` may be called only inside this. */
  run<Result>(work: () => Result): Result {
    const result = this.#track(this.#root, work);
    // The loop also visits what it adds.
    for (const cell of this.#maybeUnused) {
      this.#maybeUnused.delete(cell);
      if (cell.readers.size > 0 || (!cell.compute && (cell.value as Input[]).length > 0)) continue;
      cell.home.delete(cell.key);
      this.#rewire(cell, new Set());
    }
    return result;
  }

  read(key: string): readonly Input[] {
    const cell = this.#input(key);
    this.#reads.add(cell);
    return cell.value as Input[];
  }

  /** Whether any remembered result depends on that input. */
  isRead(key: string): boolean {
    return (this.#inputs.get(key)?.readers.size ?? 0) > 0;
  }

  /**
   * The parts of a result that equal the last one's are the same objects as before, and an equal result invalidates no
   * reader.
   */
  derive<Value>(compute: (context: Context, key: string) => Value, key: string): Value {
    let known = this.#functions.get(compute);
    if (!known) {
      known = { cells: new Map(), compute: compute.bind(undefined, this.#context) };
      this.#functions.set(compute, known);
    }
    const cell = known.cells.get(key) ?? new Cell(known.cells, key, known.compute);
    this.#refresh(cell);
    this.#reads.add(cell);
    return cell.value as Value;
  }

  #input(key: string): Cell {
    return this.#inputs.get(key) ?? new Cell(this.#inputs, key);
  }

  #refresh(cell: Cell): void {
    for (const read of cell.reads) {
      if (cell.state !== 'suspect') break;
      this.#refresh(read);
    }
    if (cell.state === 'stale') {
      const value = share(
        cell.value,
        this.#track(cell, () => cell.compute?.(cell.key)),
      );
      if (value !== cell.value) for (const reader of cell.readers) invalidate(reader, 'stale');
      cell.value = value;
    }
    cell.state = 'fresh';
  }

  #track<Result>(cell: Cell, work: () => Result): Result {
    const outer = this.#reads;
    this.#reads = new Set();
    try {
      return work();
    } finally {
      this.#rewire(cell, this.#reads);
      this.#reads = outer;
    }
  }

  #rewire(cell: Cell, reads: Set<Cell>): void {
    for (const old of cell.reads) {
      if (reads.has(old)) continue;
      old.readers.delete(cell);
      this.#maybeUnused.add(old);
    }
    for (const read of reads) read.readers.add(cell);
    cell.reads = [...reads];
  }
}

function invalidate(cell: Cell, state: 'suspect' | 'stale'): void {
  const wasFresh = cell.state === 'fresh';
  if (wasFresh || state === 'stale') cell.state = state;
  if (wasFresh) for (const reader of cell.readers) invalidate(reader, 'suspect');
}
