import type { ListenerConfig, RouteConfig } from '../../../config.ts';
import type { Exchange } from '../../../engine/exchange.ts';
import type { Request } from '../../../engine/request.ts';
import { RecordedSpan } from '../recorded-span.ts';
import { describeRequest, spanName } from '../spans.ts';
import { keys, type MetBucket, type RecordedRequest, type RecordedStep } from './live-status.ts';
import { Rates } from './rates.ts';
import { describeEnded, headOf, outcomeOf, type RecordedHead } from './recorded-request.ts';
import { kindOf, MAX_KEPT_REQUESTS, retain } from './retention.ts';
import { stepsOf } from './waterfall.ts';

/** So that looking at a busy gateway does not slow it. */
export const MAX_TIMED_A_SECOND = 50;
/** Of each kind. A failure is known only at its end, so these are recorded without steps. */
export const MAX_UNTIMED_FAILURES_A_SECOND = 20;
const MAX_SPANS = 48;
const NOWHERE = { accept(): void {} };

type BucketsMet = (exchange: Exchange, now: number) => MetBucket[];

/** Counts traffic and keeps the latest requests for the status page. One exists only while the page is open. */
export class Recorder {
  readonly rates: Rates = new Rates();
  unrecorded = 0;
  readonly #now: () => number;
  readonly #bucketsMet: BucketsMet;
  /** The newest first. */
  #requests: RecordedRequest[] = [];
  #seenThisSecond = 0;
  readonly #untimedThisSecond = new Map<string, number>();

  constructor(now: () => number, bucketsMet: BucketsMet) {
    this.#now = now;
    this.#bucketsMet = bucketsMet;
  }

  get requests(): RecordedRequest[] {
    return retain(this.#requests);
  }

  /** Takes the server span if the request is sampled, and gives the one to end: that, a local one, or none. */
  observe(request: Request, sampled: RecordedSpan | undefined): RecordedSpan | undefined {
    const { exchange } = request;
    const head = headOf(request);
    const isTimed = ++this.#seenThisSecond <= MAX_TIMED_A_SECOND;
    exchange.onEnd(() => {
      this.#count(exchange);
      if (!isTimed) this.#keepIfFailed(head, exchange);
    });
    if (!isTimed) return sampled;
    const root = sampled ?? startLocalSpan(request);
    const { sink } = root.trace;
    const spans: RecordedSpan[] = [];
    root.trace.sink = {
      accept: (span) => {
        if (span === root) {
          // A sampled span may wait long for its collector, and its trace must not keep the exchange alive.
          root.trace.sink = sink;
          this.#keep(head, exchange, (buckets) => stepsOf(root, spans, buckets));
        } else if (spans.length < MAX_SPANS) spans.push(span);
        sink.accept(span);
      },
    };
    return root;
  }

  countConnection(listener: ListenerConfig, route: RouteConfig): void {
    this.#add(keys.listener(listener), undefined);
    this.#add(keys.route(route, listener.port), undefined);
  }

  nextSecond(): void {
    this.rates.nextSecond();
    this.#seenThisSecond = 0;
    this.#untimedThisSecond.clear();
  }

  #keepIfFailed(head: RecordedHead, exchange: Exchange): void {
    const outcome = outcomeOf(exchange);
    const kind = kindOf(outcome);
    const earlier = this.#untimedThisSecond.get(kind) ?? 0;
    if (outcome.failure === undefined || earlier === MAX_UNTIMED_FAILURES_A_SECOND) {
      this.unrecorded++;
      return;
    }
    this.#untimedThisSecond.set(kind, earlier + 1);
    this.#keep(head, exchange, () => []);
  }

  #keep(head: RecordedHead, exchange: Exchange, stepsWith: (buckets: MetBucket[]) => RecordedStep[]): void {
    const [endedAt, duration] = [this.#now(), performance.now() - exchange.startedAt];
    const buckets = this.#bucketsMet(exchange, endedAt);
    const request = describeEnded(head, exchange, { endedAt, duration, buckets, steps: stepsWith(buckets) });
    // A copy, as a string that was cut from a request's head keeps the whole head alive.
    if (this.#requests.unshift(structuredClone(request)) > 2 * MAX_KEPT_REQUESTS) this.#requests = this.requests;
  }

  #count({ response, hops }: Exchange): void {
    this.#add(keys.all, response?.status);
    if (hops[0] !== undefined) this.#add(keys.listener(hops[0].route.listener), response?.status);
    for (const { route, status, cache } of hops) {
      this.#add(keys.route(route.config, route.listener.port), status);
      if (cache !== undefined) this.#add(keys.cache(cache), undefined);
    }
  }

  #add(subject: string, status: number | undefined): void {
    this.rates.add(keys.measure(subject, 'requests'));
    if (status !== undefined && status >= 400) this.rates.add(keys.measure(subject, status < 500 ? '4xx' : '5xx'));
  }
}

/** Its trace is not sampled, so no collector, backend or user's filter learns of it. */
function startLocalSpan(request: Request): RecordedSpan {
  const { exchange } = request;
  const trace = { id: '', flags: 0, state: undefined, clockOffset: 0, sink: NOWHERE };
  const span = new RecordedSpan(trace, undefined, spanName(request.method), 'server', exchange.startedAt);
  describeRequest(span, request);
  exchange.activeSpan = span;
  return span;
}
