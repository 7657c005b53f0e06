import { chunksOf, discard, isStream } from '../engine/body.ts';
import type { Filter, Handler } from '../engine/filter.ts';
import type { Request } from '../engine/request.ts';
import type { Metrics } from '../services/telemetry/metrics.ts';
import { BodyCopy } from './body-copy.ts';
import { forkExchange } from './side-exchange.ts';

/** Mirrored requests in flight, for one filter and for a process. The first keeps a stuck mirror from starving others. */
export const MAX_IN_FLIGHT = 128;
const MAX_TOTAL_IN_FLIGHT = 1024;
/** How long a mirrored request may outlive its client's. */
const GRACE_MS = 10_000;
/** A response is drained so that its connection can be reused, but only up to this size. */
const MAX_DRAINED = 64 * 1024;

let totalInFlight = 0;

/** Sends a copy of a share of the requests to `backend`. The client never waits for it, and its answer is ignored. */
export function requestMirror(fraction: number, backend: Handler, metrics: Metrics): Filter {
  const outcomes = metrics.counter('hopgate_mirror_requests_total', 'Mirrored requests, by outcome.', ['outcome']);
  const answered = outcomes.series('answered');
  const failed = outcomes.series('failed');
  const dropped = outcomes.series('dropped');
  let inFlight = 0;
  // Starts at random, so that many pods with little traffic still mirror their share between them.
  let credit = Math.random();

  async function mirror(request: Request): Promise<void> {
    const copy = detachedCopy(request);
    const { exchange, body } = copy;
    const abandon = (): void => exchange.end('failed');
    request.exchange.onEnd(() => {
      if (exchange.ending !== undefined) return;
      const timer = setTimeout(abandon, GRACE_MS).unref();
      exchange.onEnd(() => clearTimeout(timer));
    });
    inFlight++;
    totalInFlight++;
    const outcome = (await deliver(copy, backend)) ? answered : failed;
    outcome.value++;
    inFlight--;
    totalInFlight--;
    discard(body);
    exchange.end('complete');
  }

  return (request, next) => {
    // A WebSocket needs both directions, and a mirror's responses are ignored.
    if (request.tunnel !== undefined) return next(request);
    credit += fraction;
    if (credit < 1) return next(request);
    credit--;
    if (inFlight < MAX_IN_FLIGHT && totalInFlight < MAX_TOTAL_IN_FLIGHT) void mirror(request);
    else dropped.value++;
    return next(request);
  };
}

/** With an exchange and a hop of its own, so that nothing of it reaches the client or the client's log line. */
function detachedCopy(request: Request): Request {
  const exchange = forkExchange(request.exchange);
  const copy = Object.assign(request.clone(), { exchange, signal: exchange.signal, hop: { ...request.hop } });
  copy.signIn = 'detached';
  if (isStream(request.body)) {
    const body = new BodyCopy(request.body, () => exchange.end('failed'));
    request.body = body.original;
    request.signal.on(() => body.close());
    copy.body = body;
  }
  return copy;
}

/** Whether the backend answered. */
async function deliver(request: Request, backend: Handler): Promise<boolean> {
  // The client's own request leaves first.
  await undefined;
  try {
    const response = await backend(request);
    let drained = 0;
    for await (const chunk of chunksOf(response.body)) {
      drained += chunk.length;
      if (drained > MAX_DRAINED) break;
    }
    return response.cause === undefined;
  } catch {
    return false;
  }
}
