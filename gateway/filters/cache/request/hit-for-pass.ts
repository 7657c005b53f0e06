import { randomInt } from 'node:crypto';
import { isPersonal, type Wants } from '../rules/wants.ts';

/** How long a key whose response could not be shared lets requests straight through. */
const PASS_MS = 120_000;
/** A mark is not renewed by less than this part of its time. */
const SLACK = 0.1;
const ROWS = 8192;
/** A row is four pairs of a key's hash and the time at which its mark ends: one line of the processor's cache. */
const ROW_LENGTH = 8;

export interface Marked {
  readonly key: string;
  readonly wants: Wants;
  /** Computed on first use, and 0 until then. */
  keyHash: number;
  /** When the mark that was last found for this request ends. */
  markedUntil: number;
}

const SEED = randomInt(2 ** 31);

/** 50 bits, and never 0. Requests with credentials hash apart, so that one signed-in user stops nobody else's sharing. */
function hashOf({ key, wants }: Marked): number {
  let low = SEED ^ Number(isPersonal(wants));
  let high = ~low;
  for (let at = 0; at < key.length; at++) {
    const code = key.charCodeAt(at);
    low = Math.imul(low ^ code, 0x9e3779b1);
    low ^= low >>> 15;
    high = Math.imul(high ^ code, 0x85ebca6b);
    high ^= high >>> 13;
  }
  return (high >>> 14) * 2 ** 32 + (low >>> 0) + 1;
}

/**
 * The keys for which waiting on another's fetch has proved useless. Only their hashes are kept, in a table of fixed size:
 * a mark that is lost or mistaken changes who waits, and never what is served.
 */
export class HitForPass {
  readonly #table = new Float64Array(ROWS * ROW_LENGTH);
  readonly #now: () => number;

  constructor(now: () => number) {
    this.#now = now;
  }

  has(transaction: Marked): boolean {
    const at = this.#placeOf(transaction);
    transaction.markedUntil = this.#table[at] === transaction.keyHash ? (this.#table[at + 1] as number) : 0;
    return transaction.markedUntil > this.#now();
  }

  add(transaction: Marked, duration: number = PASS_MS): void {
    const until = this.#now() + duration;
    if (until >= transaction.markedUntil && until - transaction.markedUntil < duration * SLACK) return;
    const at = this.#placeOf(transaction);
    this.#table[at] = transaction.keyHash;
    this.#table[at + 1] = until;
  }

  delete(transaction: Marked): void {
    transaction.markedUntil = 0;
    const at = this.#placeOf(transaction);
    if (this.#table[at] === transaction.keyHash) this.#table.fill(0, at, at + 2);
  }

  /** Where the key's mark is, or else the mark in its row that ends first. */
  #placeOf(transaction: Marked): number {
    transaction.keyHash ||= hashOf(transaction);
    const table = this.#table;
    const start = (transaction.keyHash & (ROWS - 1)) * ROW_LENGTH;
    let soonest = start;
    for (let at = start; at < start + ROW_LENGTH; at += 2) {
      if (table[at] === transaction.keyHash) return at;
      if ((table[at + 1] as number) < (table[soonest + 1] as number)) soonest = at;
    }
    return soonest;
  }
}
