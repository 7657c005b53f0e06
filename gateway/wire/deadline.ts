const TICK_MS = 100;
const NEVER = Number.POSITIVE_INFINITY;
/** Long deadlines need no precision, so all are looked at once a second and only the near ones at every tick. */
const TICKS_PER_SWEEP = 10;

let tick = 0;
let ticking = false;
/** Each knows its place here, so one that lasts for a single request is cheap to add and remove. */
const all: Deadline[] = [];
const near = new Set<Deadline>();

function sweep(): void {
  tick++;
  if (tick % TICKS_PER_SWEEP === 0)
    for (const deadline of all) if (deadline.due - tick <= TICKS_PER_SWEEP) near.add(deadline);
  for (const deadline of near) {
    if (deadline.due - tick > TICKS_PER_SWEEP) near.delete(deadline);
    else if (deadline.due <= tick) {
      deadline.due = NEVER;
      deadline.onExpiry();
    }
  }
}

/**
 * A connection's timeout, which costs one addition to move. It counts the ticks of one shared timer, so it is never
 * early, and time for which the event loop stood still is not held against the peer.
 */
export class Deadline {
  due = NEVER;
  readonly onExpiry: () => void;
  /** In `all`; -1 once disposed of. */
  #place: number;

  constructor(onExpiry: () => void) {
    this.onExpiry = onExpiry;
    this.#place = all.push(this) - 1;
    if (!ticking) setInterval(sweep, TICK_MS).unref();
    ticking = true;
  }

  set(milliseconds: number): void {
    const ticks = Math.ceil(milliseconds / TICK_MS) + 1;
    this.due = tick + ticks;
    if (ticks <= TICKS_PER_SWEEP && this.#place !== -1) near.add(this);
  }

  clear(): void {
    this.due = NEVER;
  }

  dispose(): void {
    if (this.#place === -1) return;
    const last = all.pop() as Deadline;
    if (last !== this) all[this.#place] = last;
    last.#place = this.#place;
    this.#place = -1;
    if (near.size > 0) near.delete(this);
  }
}
