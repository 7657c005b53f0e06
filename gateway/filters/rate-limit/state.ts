import type { Exchange, HopRecord } from '../../engine/exchange.ts';
import type { Cause } from '../../engine/response.ts';
import type { ByteMeter } from './bytes/meter.ts';
import type { Reservation } from './reservation.ts';
import type { UnattendedResponse } from './unattended.ts';

const KEY = Symbol('rate limits');
const NO_METERS: readonly ByteMeter[] = [];

/** The rate limit state of one client request, over all of its hops. */
export class LimitState {
  /** The reservations of the hops that were admitted, the most recently met last. */
  reservations: Reservation[] = [];
  /** The reservations of the latest hop, if it was refused. */
  stopped: readonly Reservation[] | undefined = undefined;
  /** Set when the gateway made the final response itself. */
  cause: Cause | undefined = undefined;
  /** One for each reservation whose cost is bytes. */
  meters: readonly ByteMeter[] = NO_METERS;
  /** The latest response that is read on after the client has left, to learn its cost. */
  unattended: { response: UnattendedResponse; hop: HopRecord | undefined } | undefined = undefined;
  /** Which of the exchange's hooks are registered. */
  watchesHead = false;
  watchesResponse = false;

  static of(exchange: Exchange): LimitState | undefined {
    return exchange.state.get(KEY) as LimitState | undefined;
  }

  static open(exchange: Exchange): LimitState {
    let state = LimitState.of(exchange);
    if (state === undefined) {
      state = new LimitState();
      exchange.state.set(KEY, state);
    }
    return state;
  }

  /** The reservation of an earlier hop on that bucket, which now counts as the last one met. */
  revisit(id: string, key: string): Reservation | undefined {
    const { reservations } = this;
    if (reservations.length === 0) return undefined;
    const reservation = reservations.find((earlier) => earlier.isFor(id, key));
    if (reservation !== undefined) reservations.push(...reservations.splice(reservations.indexOf(reservation), 1));
    return reservation;
  }

  /** Takes ownership of the array. */
  admit(reservations: Reservation[]): void {
    this.reservations = this.reservations.length === 0 ? reservations : this.reservations.concat(reservations);
  }

  meterOf(reservation: Reservation): ByteMeter | undefined {
    return this.meters.find((meter) => meter.reservation === reservation);
  }

  /** Whether a late cost goes to that reservation, of those met so far. */
  pays(reservation: Reservation): boolean {
    return reservation.descriptor.policy.chargePerHop || isLastOfDescriptor(reservation, this.reservations);
  }

  /** The `charges` of the log line, which are worked out only if one is written. */
  toJSON(): object[] {
    return this.reservations.flatMap((reservation) =>
      reservation.taken && !reservation.limit.concurrent ? { ...reservation.logged, cost: reservation.total } : [],
    );
  }

  /** Every reservation, in order, whether admitted or not. */
  get all(): readonly Reservation[] {
    return this.stopped === undefined ? this.reservations : this.reservations.concat(this.stopped);
  }
}

export function isLastOfDescriptor(reservation: Reservation, reservations: readonly Reservation[]): boolean {
  for (let i = reservations.length - 1; i >= 0; i--)
    if (reservations[i]?.id === reservation.id) return reservations[i] === reservation;
  return false;
}
