import type { Exchange } from '../../engine/exchange.ts';
import { causes } from '../../engine/failure.ts';
import type { Cause } from '../../engine/response.ts';
import { watchedField } from '../../services/format/response-field.ts';
import { LlmCall } from '../llm/call.ts';
import type { LateCost, Stated } from './cost.ts';
import type { Reservation } from './reservation.ts';
import type { LimitState } from './state.ts';
import type { UnattendedResponse } from './unattended.ts';

/** How long a backend is read for its cost after the client has left, and for how many requests at once. */
const READ_ON_MS = 600_000;
const MAX_UNATTENDED = 1000;

/** Whether the gateway's reply only records that the client left, stalled or sent a malformed upload. */
function isClientsAbort(cause: Cause | undefined): boolean {
  return cause === causes.cancelled || cause === causes.requestTimeout || cause === causes.badRequest;
}

/**
 * These failures come after the backend has received the upload, and a client can provoke them, so the upload is still
 * charged.
 */
const AFTER_UPLOAD: readonly Cause[] = [causes.upstreamTimeout, causes.upstreamReset, causes.upstreamProtocol];

/** These may end an exchange while its call is still with the provider. */
const GAVE_UP: readonly Cause[] = [causes.upstreamTimeout, causes.memoryFull, causes.stalled];

function endedInOwnError({ cause }: LimitState, { meters }: LateCost, exchange: Exchange): boolean {
  if (cause === undefined || cause.status < 400 || isClientsAbort(cause)) return false;
  if (meters === 'llm') return !GAVE_UP.includes(cause) && !LlmCall.of(exchange)?.wentUnanswered;
  return meters !== 'received' || !AFTER_UPLOAD.includes(cause);
}

function report({ counters, request, id, cost, total }: Reservation): void {
  counters.charged(total);
  request.exchange.activeSpan?.event('rate_limit.settlement', {
    'rate_limit.descriptor': id,
    'rate_limit.reserved': cost,
    'rate_limit.cost': total,
  });
}

/** Turns each reservation into its final cost, once, when the exchange ends. */
export class LateCharges {
  /** Those whose value is still in a decompressor, or still to come from a backend that the client has left. */
  readonly #pending = new Set<Promise<void>>();
  readonly #unattended = new Set<UnattendedResponse>();

  watch(reservation: Reservation, late: LateCost, state: LimitState): void {
    const { exchange } = reservation.request;
    // The client left while this hop was being decided, so an earlier hop's reservation for this descriptor has paid
    // already.
    const isPaid =
      exchange.ending !== undefined &&
      state.reservations.some((other) => other.id === reservation.id && other !== reservation);
    exchange.onEnd((ending) => {
      const pays = reservation.descriptor.policy.chargePerHop || (!isPaid && state.pays(reservation));
      const aborted = ending !== 'complete' || isClientsAbort(state.cause);
      const isFree = !pays || endedInOwnError(state, late, exchange);
      const total = (): number =>
        isFree ? 0 : late.total(reservation.request, reservation.hopValue, aborted, reservation.cost);
      const meter = state.meterOf(reservation);
      if (meter !== undefined) {
        meter.settle(total(), pays);
        return report(reservation);
      }
      const stated =
        late.stated && this.#readOn(late.stated, state, exchange, aborted && !endedInOwnError(state, late, exchange));
      const decoding = isFree || late.jsonPath === undefined ? undefined : watchedField(exchange, late.jsonPath)?.end();
      const counted = late.meters === 'llm' ? LlmCall.of(exchange)?.lingering?.then(total) : stated;
      // Settle at the estimate now, so that the client's next request sees it. A count that arrives later can only
      // raise it.
      const settle = (): Promise<void> | undefined => {
        reservation.settle(total());
        if (!isFree && counted !== undefined)
          return counted.then((cost) => reservation.raise(cost)).then(() => report(reservation));
        report(reservation);
        return undefined;
      };
      return this.#await(exchange, decoding === undefined ? settle() : decoding.then(settle));
    });
  }

  async drain(): Promise<void> {
    for (const { signal } of this.#unattended) signal.cancel();
    await Promise.allSettled(this.#pending);
  }

  /**
   * Keeps reading the backend's response after the client has left, for the cost that it states. If that takes too
   * long, the cost is estimated.
   */
  #readOn(stated: Stated, state: LimitState, exchange: Exchange, isWanted: boolean): Promise<number> | undefined {
    const { response, hop } = state.unattended ?? {};
    if (response === undefined) return undefined;
    if (!isWanted || hop !== exchange.hops.at(-1)) {
      response.signal.cancel();
      const isUnknown =
        isWanted &&
        exchange.ending === 'client_aborted' &&
        stated.where === 'body' &&
        !watchedField(exchange, stated.name)?.settled;
      return isUnknown ? Promise.resolve(stated.cost(undefined)) : undefined;
    }
    let gaveUp = false;
    const giveUp = (): void => {
      gaveUp = !response.isOver;
      response.signal.cancel();
    };
    const isCrowded = this.#unattended.size >= MAX_UNATTENDED && !this.#unattended.has(response);
    const timer = setTimeout(giveUp, isCrowded ? 0 : READ_ON_MS);
    this.#unattended.add(response);
    return response.over().then(() => {
      clearTimeout(timer);
      this.#unattended.delete(response);
      response.signal.cancel();
      const value = response.valueOf(stated);
      return Math.max(value === undefined ? 0 : stated.cost(value), gaveUp ? stated.cost(undefined) : 0);
    });
  }

  #await(exchange: Exchange, done: Promise<void> | undefined): Promise<void> | undefined {
    if (done === undefined) return undefined;
    this.#pending.add(done);
    exchange.pendingWork = Promise.allSettled([exchange.pendingWork, done]);
    return done.finally(() => this.#pending.delete(done));
  }
}
