import type { RuleConfig } from '../config.ts';
import type { Attempts } from '../engine/attempts.ts';
import { discard, isStream } from '../engine/body.ts';
import type { Cancellation } from '../engine/cancellation.ts';
import { causes, localReply } from '../engine/failure.ts';
import type { Filter } from '../engine/filter.ts';
import type { Request } from '../engine/request.ts';
import type { Cause, Response } from '../engine/response.ts';
import { HeldBody } from '../services/memory/held-body.ts';
import { ReplayableBody } from '../services/memory/replay.ts';
import type { Metrics } from '../services/telemetry/metrics.ts';
import { isIdempotent } from '../upstream/forwarding.ts';
import type { RetryBudget } from '../upstream/retry-budget.ts';
import { MAX_TIMER_MS } from './timeout.ts';

/** A request is not retried once more than this much of its body has been sent. */
export const MAX_RETRY_BODY = 1024 * 1024;
/** The same with a standby, which is often another provider of an API whose calls carry documents and images. */
export const MAX_STANDBY_BODY = 32 * 1024 * 1024;
const MAX_BACKOFF_FACTOR = 10;

/** gRPC's 503, in a response that has headers alone. */
const GRPC_UNAVAILABLE = '14';

/** Failures after which no backend can have acted on the request. */
const UNSENT = new Set<Cause>([
  causes.noEndpoints,
  causes.backendOverloaded,
  causes.dnsError,
  causes.connectionRefused,
  causes.connectTimeout,
  causes.upstreamTls,
]);
/** A backend may have acted on the request. */
const UNANSWERED = new Set<Cause>([causes.upstreamReset, causes.upstreamTimeout]);

/** What a retry needs to know of its rule's backends. */
export interface RetryTargets {
  readonly hasStandby: boolean;
  canFailOver(attempts: Attempts): boolean;
  budgetOf(attempts: Attempts): RetryBudget | undefined;
}

interface Plan {
  attempts: number;
  backoff: number;
  maxBody: number;
  /** Whether that outcome of the request is worth another attempt. */
  wants(response: Response, request: Request, attempts: Attempts): boolean;
}

const atMostOnce: Filter = (request, next) => {
  request.atMostOnce = true;
  return next(request);
};

/**
 * The client gets the last attempt's response. Even without `retry`, a request that no backend has received fails over
 * to a standby. `isHarmless` picks the requests that may fail over after a backend has received them, whatever their
 * method.
 */
export function retry(
  config: RuleConfig['retry'],
  targets: RetryTargets,
  metrics: Metrics,
  isHarmless?: (request: Request) => boolean,
): Filter | undefined {
  if (config === undefined) {
    const wants: Plan['wants'] = ({ cause }, _request, attempts) =>
      cause !== undefined && UNSENT.has(cause) && targets.canFailOver(attempts);
    const plan = { attempts: Number.POSITIVE_INFINITY, backoff: 0, maxBody: MAX_RETRY_BODY, wants };
    return targets.hasStandby ? retrying(plan, targets, metrics) : undefined;
  }
  if (config.attempts <= 0) return atMostOnce;
  const { codes, attempts, backoff } = config;
  const mayRepeat = (request: Request, earlier: Attempts): boolean =>
    isIdempotent(request.method) || (isHarmless?.(request) === true && targets.canFailOver(earlier));
  const wants: Plan['wants'] = ({ cause, status, headers }, request, earlier) =>
    cause === undefined
      ? codes.includes(headers.get('grpc-status') === GRPC_UNAVAILABLE && status === 200 ? 503 : status)
      : UNSENT.has(cause) || (UNANSWERED.has(cause) && mayRepeat(request, earlier));
  const maxBody = targets.hasStandby ? MAX_STANDBY_BODY : MAX_RETRY_BODY;
  return retrying({ attempts, backoff, maxBody, wants }, targets, metrics);
}

function retrying(plan: Plan, targets: RetryTargets, metrics: Metrics): Filter {
  const outcomes = metrics.counter('hopgate_upstream_retries_total', 'Retries that rules wanted', ['outcome']);
  return async (request, next) => {
    const { signal } = request;
    const { memory } = request.exchange;
    const held = request.body instanceof HeldBody ? request.body : undefined;
    const replay =
      held === undefined && isStream(request.body)
        ? new ReplayableBody(request.body, plan.maxBody, signal, memory.replay)
        : undefined;
    if (replay !== undefined) {
      request.exchange.hold(replay);
      request.body = replay.open();
    }
    const attempts: Attempts = { backends: [], endpoints: [] };
    request.attempts = attempts;
    /** The budget that the current attempt was charged to. */
    let budget: RetryBudget | undefined;
    for (let retries = 0; ; retries++) {
      request.resends = retries;
      if (held !== undefined) request.body = held.clone();
      const response = await next(request.clone());
      const hasFailed = plan.wants(response, request, attempts);
      if (budget === undefined) targets.budgetOf(attempts)?.countRequest();
      else if (!hasFailed && response.status < 500) budget.giveBack();

      let goesOn = hasFailed && retries < plan.attempts && replay?.lost === undefined;
      if (goesOn) {
        budget = targets.canFailOver(attempts) ? undefined : targets.budgetOf(attempts);
        goesOn = budget?.take() ?? true;
        outcomes.series(budget === undefined ? 'failed_over' : goesOn ? 'repeated' : 'over_budget').value++;
      }
      if (!goesOn) {
        replay?.release();
        held?.cancel();
        return response;
      }
      // Before the pause, or the failed attempt could go on reading until the body is too large to send again.
      if (replay !== undefined) request.body = replay.open();
      discard(response.body);
      await pause(backoffBefore(retries + 1, plan.backoff, Math.random()), signal);
      if (signal.cancelled) return localReply(causes.cancelled, 'The request was cancelled');
      request.hop.retries++;
    }
  };
}

/** Never under `minimum`. The jitter above it widens with each retry, to spread out clients that failed together. */
export function backoffBefore(retryNumber: number, minimum: number, random: number): number {
  const widest = Math.min(2 ** retryNumber, MAX_BACKOFF_FACTOR);
  return Math.min(minimum * (1 + random * (widest - 1)), MAX_TIMER_MS);
}

function pause(milliseconds: number, signal: Cancellation): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, Math.ceil(milliseconds));
    signal.on(() => {
      clearTimeout(timer);
      resolve();
    });
  });
}
