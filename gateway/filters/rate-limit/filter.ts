import type { Exchange } from '../../engine/exchange.ts';
import { causes, localReply } from '../../engine/failure.ts';
import type { Filter, Handler } from '../../engine/filter.ts';
import type { Request } from '../../engine/request.ts';
import type { Response } from '../../engine/response.ts';
import { type Answer, mapAnswer } from '../../engine/response.ts';
import { expectField, watchField } from '../../services/format/response-field.ts';
import { LlmCall } from '../llm/call.ts';
import type { LlmCalls } from '../llm/calls.ts';
import { ByteMeter } from './bytes/meter.ts';
import type { LeasePools, Membership } from './bytes/pools.ts';
import { meterResponse } from './bytes/response.ts';
import type { LateCost, Stated } from './cost.ts';
import { reportDecision, stop } from './decisions.ts';
import type { Descriptor } from './descriptor.ts';
import { describeLimits } from './headers.ts';
import type { LateCharges } from './late-charges.ts';
import { TokenCost } from './llm-cost.ts';
import type { Counters } from './metrics.ts';
import { readBody } from './read-body.ts';
import { entryMissing } from './replies.ts';
import { Reservation } from './reservation.ts';
import { LimitState } from './state.ts';
import type { StoreCoordinator } from './store-coordinator.ts';
import { UnattendedResponse } from './unattended.ts';

export interface CountedDescriptor {
  readonly descriptor: Descriptor;
  readonly counters: Counters;
}

function readingOn(stated: readonly Stated[], state: LimitState, next: Handler): Handler {
  if (stated.length === 0) return next;
  return (request) => {
    const response = new UnattendedResponse(stated);
    state.unattended?.response.signal.cancel();
    state.unattended = { response, hop: request.exchange.hops.at(-1) };
    return response.send(request, next);
  };
}

/** `met` is this hop's buckets whose cost depends on what passes. */
function forward(request: Request, next: Handler, met: readonly Reservation[] | undefined, state: LimitState): Answer {
  if (request.signal.cancelled) return localReply(causes.cancelled, 'The request was cancelled');
  if (met === undefined) return next(request);
  const costs = met.map(({ descriptor }) => descriptor.cost.late as LateCost);
  if (costs.some(({ meters, jsonPath }) => meters === 'llm' || jsonPath)) expectField(request);
  for (const reservation of met) state.meterOf(reservation)?.meterUpload(request);
  const send = readingOn(
    costs.flatMap(({ stated }, i) => (stated && met[i]?.taken ? stated : [])),
    state,
    next,
  );
  return mapAnswer(send(request), (response) => {
    for (const [i, reservation] of met.entries())
      reservation.hopValue = costs[i]?.fromHop?.(response) ?? reservation.hopValue;
    return response;
  });
}

/** What all of a process's rate limit filters share. */
export interface Limiter {
  readonly coordinator: StoreCoordinator;
  readonly lateCharges: LateCharges;
  readonly pools: LeasePools;
  readonly llmCalls: LlmCalls;
}

export function rateLimitFilter(descriptors: readonly CountedDescriptor[], limiter: Limiter): Filter {
  const { coordinator, lateCharges, pools, llmCalls } = limiter;
  const mayCap = descriptors.some(
    ({ descriptor: { cost, policy } }) => cost instanceof TokenCost && policy.onExhausted,
  );

  const join = (reservation: Reservation): Membership => pools.join(coordinator.account(reservation));

  function meterLast(exchange: Exchange, state: LimitState, response: Response): Answer {
    return mapAnswer(LlmCall.of(exchange)?.watchLast(response) ?? response, () =>
      meterResponse(response, state, coordinator),
    );
  }

  function watch(reservation: Reservation, late: LateCost, state: LimitState): void {
    const { exchange } = reservation.request;
    if (late.meters !== undefined && !state.watchesResponse) {
      state.watchesResponse = true;
      exchange.onResponse((response) => meterLast(exchange, state, response));
    }
    if (late.meters === 'sent' || late.meters === 'received') {
      state.meters = [...state.meters, new ByteMeter(reservation, join)];
    }
    lateCharges.watch(reservation, late, state);
  }

  /** Records a hop's decisions in the request's state. Returns the reply if the request is refused. */
  function conclude(reservations: Reservation[], state: LimitState): Response | undefined {
    for (const reservation of reservations) {
      if (reservation.limit.resets !== undefined) reservation.at = coordinator.now();
      reportDecision(reservation);
    }
    const reply = stop(reservations, state);
    if (reply !== undefined) return reply;
    if (mayCap && reservations[0] !== undefined) TokenCost.cap(reservations, reservations[0].request);
    state.admit(reservations);
    for (const reservation of reservations) {
      if (!reservation.taken) continue;
      const { late } = reservation.descriptor.cost;
      if (late !== undefined) watch(reservation, late, state);
      else if (reservation.limit.concurrent) reservation.request.exchange.onEnd(() => reservation.settle(0));
    }
    return undefined;
  }

  const decide: Filter = (request, next) => {
    const { exchange } = request;
    const state = LimitState.open(exchange);
    if (!state.watchesHead) {
      state.watchesHead = true;
      exchange.logFields = { ...exchange.logFields, charges: state };
      exchange.onHead((response) => finishRateLimits(exchange, state, response));
    }
    const reservations: Reservation[] = [];
    let reading: Reservation[] | undefined;
    for (const { descriptor, counters } of descriptors) {
      const { policy, cost } = descriptor;
      const selection = descriptor.select(request);
      if (selection.kind === 'denied') {
        counters.decided(policy.shadow ? 'shadow_refused' : 'missing_entry');
        if (!policy.shadow) return entryMissing(descriptor, selection.entry);
      }
      if (selection.kind !== 'bucket') continue;

      let reservation = policy.chargePerHop ? undefined : state.revisit(policy.id, selection.key);
      if (reservation === undefined) {
        reservation = new Reservation(descriptor, counters, request, selection);
        reservations.push(reservation);
      }
      const { late } = cost;
      if (late && (late.stated || late.fromHop || late.jsonPath || late.meters === 'received' || late.meters === 'llm'))
        reading = [...(reading ?? []), reservation];
    }

    return coordinator.decide(
      reservations,
      () => conclude(reservations, state) ?? forward(request, next, reading, state),
    );
  };

  const all = descriptors.map(({ descriptor }) => descriptor);
  if (!all.some(({ readsBody }) => readsBody)) return decide;
  return async (request, next) => (await readBody(request, all, llmCalls)) ?? decide(request, next);
}

const FROM_STORE: readonly (string | undefined)[] = ['hit', 'stale'];

/** Runs for the final response only, outside the cache, and covers the limits of all hops. */
function finishRateLimits(exchange: Exchange, state: LimitState, response: Response): void {
  state.cause = response.cause;
  describeLimits(state.all, response.headers, FROM_STORE.includes(exchange.hops[exchange.hops.length - 1]?.cache));
  for (const { descriptor, taken } of state.reservations) {
    const path = descriptor.cost.late?.jsonPath;
    if (path !== undefined && taken) watchField(exchange, response, path);
  }
}
