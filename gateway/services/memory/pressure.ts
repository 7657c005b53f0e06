import type { Memory } from '../../engine/memory.ts';

/** A request or a relayed connection that is about to begin. */
export interface Entrant {
  readonly clientAddress: string;
  readonly connection: object;
  onEnd(listener: () => void): void;
}

/** How short of memory this process is. server/memory/governor.ts sets it, and whatever holds memory reads it. */
export const pressure = {
  /** Windows and buffers are to be small. */
  tight: false,
  /** New work is refused. */
  full: false,
  /** While `tight`: begins a request, which may take a wait, or refuses it. */
  enter: (_entrant: Entrant): boolean | Promise<boolean> => true,
  /** How many more bytes may be taken on before `onGrown` is called. */
  slack: Number.POSITIVE_INFINITY,
  /** Requests that have begun a moment ago and not ended, and how many of them there is room for. */
  newcomers: 0,
  places: Number.POSITIVE_INFINITY,
  /** It makes `tight` true. */
  onCrowded: (): void => {},
  onGrown: (): void => {},
};

export const memory: Memory = {
  get isShort() {
    return pressure.tight;
  },
  get isFull() {
    return pressure.full;
  },
  grew,
};

function countOut(): void {
  if (pressure.newcomers > 0) pressure.newcomers--;
}

/** Counts it among the newcomers. */
export function countIn(entrant: Entrant): void {
  pressure.newcomers++;
  entrant.onEnd(countOut);
}

/** Counts bytes that may have come to stay. A burst can fill the memory between two ticks of any timer. */
export function grew(bytes: number): void {
  pressure.slack -= bytes;
  if (pressure.slack >= 0) return;
  pressure.slack = Number.POSITIVE_INFINITY;
  // Not at once, as the caller is in the middle of a read or a write.
  process.nextTick(pressure.onGrown);
}

/** A request holds little as it begins, and may hold much a moment later. Gives whether it must wait its turn. */
export function isCrowded(): boolean {
  if (pressure.newcomers >= pressure.places && !pressure.tight) pressure.onCrowded();
  return pressure.tight;
}
