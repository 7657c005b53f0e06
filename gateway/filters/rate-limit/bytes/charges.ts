import type { Booking } from '../bucket.ts';

/** Past this many, the oldest two are merged under the earlier booking, which can only make a refund smaller. */
const MAX_CHARGES = 64;

interface Charge {
  readonly booking: Booking;
  amount: number;
  isHeld: boolean;
}

/** The separate charges made for a stream or a pool, so that each refund can name the booking that it returns. */
export class Charges {
  readonly #release: (booking: Booking, held: number, refund: number) => void;
  readonly #charges: Charge[] = [];

  constructor(release: (booking: Booking, held: number, refund: number) => void) {
    this.#release = release;
  }

  add(booking: Booking, amount: number): void {
    if (amount === 0 || this.#charges.push({ booking, amount, isHeld: true }) <= MAX_CHARGES) return;
    const [oldest, next] = [this.#charges[0] as Charge, this.#charges.splice(1, 1)[0] as Charge];
    for (const charge of [oldest, next]) this.#keep(charge);
    oldest.amount += next.amount;
  }

  /** The latest go back first. */
  refund(amount: number): void {
    for (let left = amount; left > 0 && this.#charges.length > 0; ) {
      const charge = this.#charges.at(-1) as Charge;
      const part = Math.min(left, charge.amount);
      this.#release(charge.booking, charge.isHeld ? part : 0, part);
      left -= part;
      charge.amount -= part;
      if (charge.amount === 0) this.#charges.pop();
    }
  }

  /** Ends the reservation of all but the latest `unused` tokens. */
  keep(unused: number): void {
    let later = 0;
    for (let i = this.#charges.length - 1; i >= 0; i--) {
      const charge = this.#charges[i] as Charge;
      if (later >= unused) this.#keep(charge);
      later += charge.amount;
    }
  }

  #keep(charge: Charge): void {
    if (charge.isHeld) this.#release(charge.booking, charge.amount, 0);
    charge.isHeld = false;
  }
}
