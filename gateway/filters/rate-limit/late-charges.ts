import { type Cause, causes } from '../../engine/failure.ts';
import { watchedField } from '../../services/format/response-field.ts';
import type { LateCost } from './cost.ts';
import type { Reservation } from './reservation.ts';
import type { LimitState } from './state.ts';

/** A client that leaves, or stalls or garbles its upload, has aborted, though the gateway may note it with a reply. */
function isClientsAbort(cause: Cause | undefined): boolean {
  return cause === causes.cancelled || cause === causes.requestTimeout || cause === causes.badRequest;
}

/** A backend has had the upload before it fails in these ways, and a client can bring them about. */
const AFTER_UPLOAD: readonly Cause[] = [causes.upstreamTimeout, causes.upstreamReset, causes.upstreamProtocol];

function endedInOwnError({ cause }: LimitState, { meters }: LateCost): boolean {
  if (cause === undefined || cause.status < 400 || isClientsAbort(cause)) return false;
  return meters !== 'received' || !AFTER_UPLOAD.includes(cause);
}

function report(reservation: Reservation, total: number): void {
  reservation.counters.charged(total);
  reservation.request.exchange.activeSpan?.event('rate_limit.settlement', {
    'rate_limit.descriptor': reservation.id,
    'rate_limit.reserved': reservation.cost,
    'rate_limit.cost': total,
  });
}

function settle(reservation: Reservation, total: number): void {
  if (total !== reservation.cost) reservation.store?.adjust(reservation, total - reservation.cost, reservation.at);
}

/** Turns each reservation into its final cost, once, when the exchange ends. */
export class LateCharges {
  /** Those whose value is still in a decompressor, or still to come from a backend that the client has left. */
  readonly #pending = new Set<Promise<void>>();

  watch(reservation: Reservation, late: LateCost, state: LimitState): void {
    const { exchange } = reservation.request;
    // The client left while this hop was being decided, so the last bucket met until then has paid.
    const isPaid =
      exchange.ending !== undefined &&
      state.reservations.some((other) => other.id === reservation.id && other !== reservation);
    exchange.onEnd((ending) => {
      const pays = reservation.descriptor.policy.chargePerHop || (!isPaid && state.pays(reservation));
      const aborted = ending !== 'complete' || isClientsAbort(state.cause);
      const isFree = !pays || endedInOwnError(state, late);
      const total = (): number =>
        isFree ? 0 : late.total(reservation.request, reservation.hopValue, aborted, reservation.cost);
      const meter = state.meters?.get(reservation);
      if (meter !== undefined) return report(reservation, meter.settle(total(), pays));
      const field = isFree || late.jsonPath === undefined ? undefined : watchedField(exchange, late.jsonPath);
      const decoding = field?.end();
      if (decoding !== undefined) return this.#later(reservation, decoding, () => this.#finish(reservation, total()));
      const lingering = isFree || late.meters !== 'llm' ? undefined : state.llm?.lingering;
      if (lingering === undefined) return this.#finish(reservation, total());
      // The client's next request meets the estimate, and a count that comes afterwards can only raise it.
      const estimate = total();
      settle(reservation, estimate);
      return this.#later(reservation, lingering, () => {
        const final = Math.max(estimate, total());
        if (final > estimate) reservation.store?.adjust(reservation, final - estimate);
        report(reservation, final);
      });
    });
  }

  async drain(): Promise<void> {
    await Promise.allSettled(this.#pending);
  }

  #finish(reservation: Reservation, total: number): void {
    settle(reservation, total);
    report(reservation, total);
  }

  #later({ request: { exchange } }: Reservation, awaited: Promise<void>, then: () => void): Promise<void> {
    const done = awaited.then(then);
    this.#pending.add(done);
    exchange.pendingWork = Promise.allSettled([exchange.pendingWork, done]);
    return done.finally(() => this.#pending.delete(done));
  }
}
