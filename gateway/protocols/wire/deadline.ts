const TICK_MS = 100;
/** Not Infinity, which would make V8 keep every time as a double. */
const NEVER = -1;
/** Long deadlines need no precision, so all are looked at once a second and only the near ones at every tick. */
const TICKS_PER_SWEEP = 10;

let tick = 0;
let ticking = false;
/** Each knows its place here, so one that lasts for a single request is cheap to add and remove. */
const all: Deadline[] = [];
/** In step with `all`, so that a sweep reads one array and not an object for each connection. */
const dues: number[] = [];
const near = new Set<Deadline>();

function isNear(due: number): boolean {
  return due !== NEVER && due - tick <= TICKS_PER_SWEEP;
}

function sweep(): void {
  tick++;
  if (tick % TICKS_PER_SWEEP === 0)
    for (let place = 0; place < dues.length; place++)
      if (isNear(dues[place] as number)) near.add(all[place] as Deadline);
  for (const deadline of near) {
    if (!isNear(deadline.due)) near.delete(deadline);
    else if (deadline.due <= tick) {
      deadline.clear();
      deadline.onExpiry();
    }
  }
}

/**
 * A connection's timeout, which costs one addition to move. It counts the ticks of one shared timer, so it is never
 * early, and time for which the event loop stood still is not held against the peer.
 */
export class Deadline {
  readonly onExpiry: () => void;
  /** In `all`; -1 once disposed of. */
  #place: number;

  constructor(onExpiry: () => void) {
    this.onExpiry = onExpiry;
    this.#place = all.push(this) - 1;
    dues.push(NEVER);
    if (!ticking) setInterval(sweep, TICK_MS).unref();
    ticking = true;
  }

  /** The tick at which it expires. */
  get due(): number {
    return dues[this.#place] ?? NEVER;
  }

  set(milliseconds: number): void {
    if (this.#place === -1) return;
    const ticks = Math.ceil(milliseconds / TICK_MS) + 1;
    dues[this.#place] = tick + ticks;
    if (ticks <= TICKS_PER_SWEEP) near.add(this);
  }

  clear(): void {
    if (this.#place !== -1) dues[this.#place] = NEVER;
  }

  dispose(): void {
    if (this.#place === -1) return;
    const last = all.pop() as Deadline;
    const lastDue = dues.pop() as number;
    if (last !== this) {
      all[this.#place] = last;
      dues[this.#place] = lastDue;
    }
    last.#place = this.#place;
    this.#place = -1;
    if (near.size > 0) near.delete(this);
  }
}
