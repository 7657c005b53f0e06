import type { ListenerConfig, RouteConfig } from '../../../config.ts';
import type { Exchange } from '../../../engine/exchange.ts';
import type { Request } from '../../../engine/request.ts';
import { RecordedSpan } from '../recorded-span.ts';
import { describeRequest, spanName } from '../spans.ts';
import { keys, MAX_LISTED_REQUESTS, type RecordedRequest } from './live-status.ts';
import { Rates } from './rates.ts';
import { describeRecorded } from './waterfall.ts';

/** So that looking at a busy gateway does not slow it. The other requests are only counted. */
export const MAX_RECORDED_A_SECOND = 50;
export const MAX_KEPT_REQUESTS = 200;
const MAX_SPANS = 48;
const NOWHERE = { accept(): void {} };

/** Counts traffic and keeps the latest requests for the status page. One exists only while the page is open. */
export class Recorder {
  readonly rates: Rates = new Rates();
  /** Whether a request of the last second went unrecorded. */
  skips = false;
  readonly #now: () => number;
  /** The newest first. */
  readonly #requests: RecordedRequest[] = [];
  #seenThisSecond = 0;

  constructor(now: () => number) {
    this.#now = now;
  }

  /** Takes the server span if the request is sampled, and gives the one to end: that, a local one, or none. */
  observe(request: Request, sampled: RecordedSpan | undefined): RecordedSpan | undefined {
    const { exchange } = request;
    exchange.onEnd(() => this.#count(exchange));
    if (++this.#seenThisSecond > MAX_RECORDED_A_SECOND) return sampled;
    const root = sampled ?? startLocalSpan(request);
    const { sink } = root.trace;
    const spans: RecordedSpan[] = [];
    root.trace.sink = {
      accept: (span) => {
        if (span === root) {
          // A sampled span may wait long for its collector, and its trace must not keep the exchange alive.
          root.trace.sink = sink;
          this.#keep(describeRecorded(root, spans, exchange, this.#now()));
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
    this.skips = this.#seenThisSecond > MAX_RECORDED_A_SECOND;
    this.#seenThisSecond = 0;
  }

  /** `filter` is in lower case. */
  latest(filter: string): RecordedRequest[] {
    const matches = ({ method, path, status, routes }: RecordedRequest): boolean =>
      `${method} ${path} ${status ?? ''} ${routes.join(' ')}`.toLowerCase().includes(filter);
    return this.#requests.filter(matches).slice(0, MAX_LISTED_REQUESTS);
  }

  #keep(request: RecordedRequest): void {
    // A copy, as a string that was cut from a request's head keeps the whole head alive.
    this.#requests.unshift(structuredClone(request));
    this.#requests.splice(MAX_KEPT_REQUESTS);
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
