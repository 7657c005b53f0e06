import type { Ending, Exchange } from '../../engine/exchange.ts';
import type { Route } from '../../engine/route.ts';
import { type Buckets, type Cell, type Family, MAX_SERIES, type Metrics, OVERFLOW } from './metrics.ts';

const DURATION_BOUNDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 60];
/** Each costs 17 series, where a counter costs one. */
export const MAX_TIMED_ROUTES = 100;
const NO_ROUTE = '_none';
/** nginx's status for a request whose client left before there was a response. */
const CLIENT_LEFT = 499;

export interface RouteSeries {
  readonly label: string;
  readonly duration: Buckets;
  readonly byClass: (Cell | undefined)[];
}

/** Kept on each route, from its first request on. */
export interface TrafficState {
  trafficSeries?: RouteSeries | undefined;
}

/** Counts client requests. Series are looked up once, so a request costs a few additions. */
export class TrafficMetrics {
  readonly #requests: Family<Cell>;
  readonly #routeRequests: Family<Cell>;
  readonly #durations: Family<Buckets>;
  readonly #localReplies: Family<Cell>;
  readonly #incomplete: Family<Cell>;
  readonly #received: Cell;
  readonly #sent: Cell;
  readonly #byStatus: (Cell | undefined)[] = new Array(1000).fill(undefined);
  /** By the route's id, for as many as can have series of their own. */
  readonly #byRoute = new Map<string, RouteSeries>();
  #others: RouteSeries | undefined;
  readonly #unrouted: RouteSeries;
  #active = 0;

  constructor(metrics: Metrics) {
    this.#requests = metrics.counter('hopgate_requests_total', 'Client requests, by status.', ['code']);
    this.#routeRequests = metrics.counter(
      'hopgate_route_requests_total',
      'Client requests, by the first route and the class of the status.',
      ['route', 'class'],
    );
    this.#durations = metrics.histogram(
      'hopgate_request_duration_seconds',
      'From the head of a request to the end of its response, by the first route.',
      DURATION_BOUNDS,
      ['route'],
    );
    this.#localReplies = metrics.counter('hopgate_local_replies_total', 'Replies that the gateway made itself.', [
      'cause',
    ]);
    this.#incomplete = metrics.counter(
      'hopgate_incomplete_requests_total',
      'Requests that the client gave up, or whose response was cut short.',
      ['ending'],
    );
    this.#received = metrics.counter('hopgate_received_bytes_total', 'Body bytes from clients.').series();
    this.#sent = metrics.counter('hopgate_sent_bytes_total', 'Body bytes to clients.').series();
    metrics.gauge('hopgate_active_requests', 'Client requests in progress.', () => this.#active);
    this.#unrouted = this.#seriesFor(NO_ROUTE);
  }

  begin(): void {
    this.#active++;
  }

  end(exchange: Exchange, ending: Ending, milliseconds: number): void {
    const { response } = exchange;
    const status = response?.status ?? CLIENT_LEFT;
    const statusClass = Math.trunc(status / 100);
    const route = this.#routeSeries(exchange.hops[0]?.route);
    this.#active--;
    this.#byStatus[status] ??= this.#requests.series(String(status));
    this.#byStatus[status].value++;
    route.byClass[statusClass] ??= this.#routeRequests.series(route.label, `${statusClass}xx`);
    route.byClass[statusClass].value++;
    route.duration.record(milliseconds / 1000);
    this.#received.value += exchange.bytesReceived;
    this.#sent.value += exchange.bytesSent;
    if (response?.cause !== undefined) this.#localReplies.series(response.cause.name).value++;
    if (ending !== 'complete') this.#incomplete.series(ending).value++;
  }

  #routeSeries(route: (Route & TrafficState) | undefined): RouteSeries {
    if (route === undefined) return this.#unrouted;
    route.trafficSeries ??= this.#seriesById(route.id);
    return route.trafficSeries;
  }

  #seriesById(id: string): RouteSeries {
    const known = this.#byRoute.get(id);
    if (known !== undefined) return known;
    if (this.#byRoute.size === MAX_SERIES) {
      this.#others ??= this.#seriesFor(OVERFLOW);
      return this.#others;
    }
    const series = this.#seriesFor(id);
    this.#byRoute.set(id, series);
    return series;
  }

  #seriesFor(label: string): RouteSeries {
    const { all } = this.#durations;
    const timed = all.size <= MAX_TIMED_ROUTES || all.has(label);
    return { label, duration: this.#durations.series(timed ? label : OVERFLOW), byClass: [] };
  }
}
