import { type Body, BodyCancelled, type BodyStream } from '../../../engine/body.ts';
import { Failure } from '../../../engine/failure.ts';
import { gated } from '../../../engine/gate.ts';
import type { Hop, Request } from '../../../engine/request.ts';
import { exhaustedCause, rateLimitCauses } from '../replies.ts';
import type { Reservation } from '../reservation.ts';
import { Charges } from './charges.ts';
import type { Shortage } from './lease-pool.ts';
import type { Membership } from './pools.ts';

/** What one request has paid for its bytes in one bucket, from admission until the exchange ends. */
export class ByteMeter {
  readonly reservation: Reservation;
  readonly #join: (reservation: Reservation) => Membership;
  /** Its reservation, and what was charged at the response's head. */
  readonly #charges: Charges;
  #held = 0;
  #membership: Membership | undefined;
  #drawn = 0;
  /** The furthest position in the body that has been paid for. A replayed upload is free up to here. */
  #passed = 0;
  #uploadHop: Hop | undefined;
  #settled = false;

  constructor(reservation: Reservation, join: (reservation: Reservation) => Membership) {
    this.reservation = reservation;
    this.#join = join;
    this.#charges = new Charges((booking, held, refund) =>
      reservation.store?.release(reservation.current, booking, held, refund),
    );
    this.add(reservation);
  }

  get isPaced(): boolean {
    return this.reservation.descriptor.policy.onExhausted === 'Pace';
  }

  /** Charges unconditionally, into debt if need be. */
  charge(cost: number): void {
    this.add({ cost, booking: this.reservation.store?.charge(this.reservation.current, cost, true) });
  }

  /** Takes over a reservation that has been granted. */
  add({ cost, booking }: Pick<Reservation, 'cost' | 'booking'>): void {
    this.#held += cost;
    if (booking !== undefined) this.#charges.add(booking, cost);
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
      this.#membership ??= this.#join(this.reservation);
      const answer = this.#membership.pool.draw(this.#membership.member, wanted);
      return typeof answer === 'number' ? passDrawn(answer) : answer.then(passDrawn);
    });
  }

  /** Refunds or charges the difference between what was paid and what the codec `measured`. */
  settle(measured: number, pays: boolean): void {
    const { reservation } = this;
    const total = pays ? this.#finalCost(measured) : 0;
    this.#settled = true;
    const unused = this.#held + this.#drawn - total;
    const undrawn = Math.max(0, Math.min(unused, this.#drawn));
    this.#membership?.pool.leave(this.#membership.member, undrawn);
    if (unused < 0) reservation.store?.charge(reservation.current, -unused, false);
    this.#charges.refund(unused - undrawn);
    this.#charges.keep(0);
    reservation.total = total;
  }

  /**
   * The codec reads ahead of the throttle. Upload bytes held back there reached no backend and are free; those that
   * passed never are.
   */
  #finalCost(measured: number): number {
    const { descriptor, request } = this.reservation;
    if (this.#uploadHop === undefined) return measured;
    const isHeldBack = descriptor.policy.onExhausted !== undefined && this.#uploadHop === request.exchange.hops.at(-1);
    return isHeldBack ? this.#passed : Math.max(measured, this.#passed);
  }

  #cut(shortage: Shortage): Failure {
    const { id, counters, descriptor, request } = this.reservation;
    const { exchange } = request;
    const cause = shortage === 'exhausted' ? exhaustedCause(this.reservation) : rateLimitCauses.storeUnavailable;
    counters.add('cuts');
    exchange.logFields = { ...exchange.logFields, cut: cause.name, refused_by: this.reservation.logged };
    exchange.activeSpan?.event('rate_limit.cut', { 'rate_limit.descriptor': id, 'hopgate.cause': cause.name });
    const reason = shortage === 'exhausted' ? 'exceeded' : 'cannot be checked right now';
    return new Failure(
      cause,
      `Rate limit "${descriptor.name}" ${reason}: the body was cut after ${this.#passed} bytes.`,
    );
  }
}
