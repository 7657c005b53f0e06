import type { RuleConfig } from '../config.ts';
import { discard, isStream } from '../engine/body.ts';
import type { Cancellation } from '../engine/cancellation.ts';
import { type Cause, causes, localReply } from '../engine/failure.ts';
import type { Filter } from '../engine/filter.ts';
import type { Response } from '../engine/message.ts';
import { ReplayableBody } from '../services/memory/replay.ts';
import { MAX_TIMER_MS } from './timeout.ts';

/** A request of which more has been sent is not tried again. */
export const MAX_RETRY_BODY = 1024 * 1024;
const MAX_BACKOFF_FACTOR = 10;

/** gRPC's way to say that a call was turned away, in a response that has headers alone. */
const GRPC_UNAVAILABLE = '14';

/**
 * Failures to get an answer, where another attempt may fare better. After the last two the backend may have acted, which
 * the Gateway API allows to be retried where the manual says so.
 */
const TRANSIENT = new Set<Cause>([
  causes.noEndpoints,
  causes.dnsError,
  causes.connectionRefused,
  causes.connectTimeout,
  causes.upstreamTls,
  causes.upstreamReset,
  causes.upstreamTimeout,
]);

const atMostOnce: Filter = (request, next) => {
  request.atMostOnce = true;
  return next(request);
};

/** Tries again after a listed status or a transient failure. The last attempt's response is the answer. */
export function retry(config: RuleConfig['retry']): Filter | undefined {
  if (config === undefined) return undefined;
  if (config.attempts <= 0) return atMostOnce;
  const { codes, attempts, backoff } = config;
  const deservesRetry = ({ cause, status, headers }: Response): boolean =>
    cause === undefined
      ? codes.includes(status) || headers.get('grpc-status') === GRPC_UNAVAILABLE
      : TRANSIENT.has(cause);

  return async (request, next) => {
    const { signal } = request;
    const replay = isStream(request.body) ? new ReplayableBody(request.body, MAX_RETRY_BODY, signal) : undefined;
    if (replay !== undefined) {
      request.exchange.hold(replay);
      request.body = replay.open();
    }
    for (let retries = 0; ; retries++) {
      request.resends = retries;
      const response = await next(request.clone());
      if (retries === attempts || !deservesRetry(response) || replay?.lost !== undefined) {
        replay?.release();
        return response;
      }
      // Before the pause, or the failed attempt could go on reading until the body is too large to send again.
      if (replay !== undefined) request.body = replay.open();
      discard(response.body);
      await pause(backoffBefore(retries + 1, backoff, Math.random()), signal);
      if (signal.cancelled) return localReply(causes.cancelled, 'The request was cancelled');
    }
  };
}

/** Never under `minimum`. The jitter above it widens with each retry, so that clients that failed together part. */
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
