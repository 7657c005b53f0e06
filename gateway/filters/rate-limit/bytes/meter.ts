import { type Body, BodyCancelled, type BodyStream } from '../../../engine/body.ts';
import { Failure } from '../../../engine/failure.ts';
import { gated } from '../../../engine/gate.ts';
import type { Hop, Request } from '../../../engine/message.ts';
import { rateLimitCauses } from '../replies.ts';
import type { Reservation } from '../reservation.ts';
import type { Shortage } from './lease-pool.ts';
import type { Membership } from './pools.ts';

/** What one request has paid for its bytes in one bucket, from admission until the exchange ends. */
export class ByteMeter {
  readonly reservation: Reservation;
  readonly #join: () => Membership;
  readonly #now: () => number;
  /** Charged in the reservation's store, and when the last of that was. */
  #held: number;
  #heldSince: number;
  /** A charge at the response's head that another store took, as Redis failed or came back in between. */
  #elsewhere: Reservation | undefined;
  #membership: Membership | undefined;
  #drawn = 0;
  /** How far into the body the gate has let it come. An upload that is replayed passes that far again for nothing. */
  #passed = 0;
  #uploadHop: Hop | undefined;
  #settled = false;

  constructor(reservation: Reservation, join: () => Membership, now: () => number) {
    this.reservation = reservation;
    this.#join = join;
    this.#now = now;
    this.#held = reservation.cost;
    this.#heldSince = reservation.at;
  }

  get isPaced(): boolean {
    return this.reservation.descriptor.policy.onExhausted === 'Pace';
  }

  /** Charges whatever the bucket holds. */
  charge(amount: number): void {
    this.reservation.store?.adjust(this.reservation, amount);
    this.#held += amount;
    this.#heldSince = this.#now();
  }

  /** Takes over a further reservation that has been granted. */
  add(further: Reservation): void {
    if (further.store !== this.reservation.store) this.#elsewhere = further;
    else {
      this.#held += further.cost;
      this.#heldSince = further.at;
    }
  }

  /** An upload of known length has been paid for at admission. */
  meterUpload(request: Request): void {
    if (this.reservation.descriptor.cost.late?.meters !== 'received') return;
    const { body, tunnel } = request;
    if (tunnel !== undefined) request.tunnel = this.meter(tunnel);
    else if (body === undefined || body.length === 0 || (body.length !== undefined && !this.isPaced)) return;
    else request.body = this.meter(body);
    this.#uploadHop = request.hop;
  }

  /** A body that pays as it flows, once its reservation is used up. */
  meter(body: Body): BodyStream {
    let position = 0;
    const pass = (granted: number): number => {
      position += granted;
      this.#passed = Math.max(this.#passed, position);
      return granted;
    };
    const passDrawn = (answer: number | Shortage): number => {
      if (typeof answer === 'string') throw this.#cut(answer);
      this.#drawn += answer;
      return pass(answer);
    };
    return gated(body, (wanted) => {
      if (this.#settled) throw new BodyCancelled();
      const paid = this.#held + this.#drawn - position;
      if (paid > 0) return pass(Math.min(wanted, paid));
      this.#membership ??= this.#join();
      const answer = this.#membership.pool.draw(this.#membership.member, wanted);
      return typeof answer === 'number' ? passDrawn(answer) : answer.then(passDrawn);
    });
  }

  /** Gives back or charges the difference to what the codec has `measured`, and gives the final cost. */
  settle(measured: number, pays: boolean): number {
    const { reservation } = this;
    const total = pays ? this.#finalCost(measured) : 0;
    this.#settled = true;
    const unused = this.#held + this.#drawn - total;
    const undrawn = Math.max(0, Math.min(unused, this.#drawn));
    this.#membership?.pool.leave(this.#membership.member, undrawn);
    if (unused !== undrawn) reservation.store?.adjust(reservation, undrawn - unused, this.#heldSince);
    const other = this.#elsewhere;
    const unsent = other === undefined ? 0 : Math.min(other.cost, reservation.cost + other.cost - total);
    if (unsent > 0) other?.store?.adjust(other, -unsent, other.at);
    return total;
  }

  /** A codec reads ahead of the gate, and what is held back there has reached nobody. What has passed is never free. */
  #finalCost(measured: number): number {
    const { descriptor, request } = this.reservation;
    if (this.#uploadHop === undefined) return measured;
    const isHeldBack = descriptor.policy.onExhausted !== undefined && this.#uploadHop === request.exchange.hops.at(-1);
    return isHeldBack ? this.#passed : Math.max(measured, this.#passed);
  }

  #cut(shortage: Shortage): Failure {
    const { id, counters, descriptor, request } = this.reservation;
    const { exchange } = request;
    const cause = shortage === 'exhausted' ? rateLimitCauses.limited : rateLimitCauses.storeUnavailable;
    counters.add('cuts');
    exchange.logFields = { ...exchange.logFields, cut: cause.name };
    exchange.activeSpan?.event('rate_limit.cut', { 'rate_limit.descriptor': id, 'hopgate.cause': cause.name });
    const reason = shortage === 'exhausted' ? 'exceeded' : 'cannot be checked right now';
    return new Failure(
      cause,
      `Rate limit "${descriptor.name}" ${reason}: the body was cut after ${this.#passed} bytes.`,
    );
  }
}
