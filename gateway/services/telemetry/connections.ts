import type { ConnectionStart, Ending } from '../../engine/exchange.ts';
import { parseFormat } from '../format/parse.ts';
import type { LineWriter } from './line-writer.ts';
import type { Cell, Family, Metrics } from './metrics.ts';
import type { Recorder } from './recorder/recorder.ts';

const NO_ROUTE = '_none';
const MISSING = '-';

/** What is logged and counted of one connection to a TLS or TCP listener. */
export class ConnectionRecord {
  readonly startedAt: number = performance.now();
  readonly client: string;
  readonly port: number;
  readonly serverName: string;
  readonly protocol: string;
  readonly route: string | undefined;
  upstream: string | undefined;
  ending: Ending | undefined;
  cause: string | undefined;
  bytesReceived = 0;
  bytesSent = 0;
  readonly #totals: readonly [received: Cell, sent: Cell];

  constructor(arrival: ConnectionStart, protocol: string, route: string | undefined, totals: readonly [Cell, Cell]) {
    this.client = arrival.address;
    this.port = arrival.port;
    this.serverName = arrival.serverName;
    this.protocol = protocol;
    this.route = route;
    this.#totals = totals;
  }

  /** Bytes count as they pass, since a connection may last for days. */
  received(bytes: number): void {
    this.bytesReceived += bytes;
    this.#totals[0].value += bytes;
  }

  sent(bytes: number): void {
    this.bytesSent += bytes;
    this.#totals[1].value += bytes;
  }

  /** The first ending wins, as any later one is its consequence. */
  conclude(ending: Ending, cause?: string): void {
    if (this.ending !== undefined) return;
    this.ending = ending;
    this.cause = cause;
  }
}

type Line = (record: ConnectionRecord, start: Date, milliseconds: number) => string;

const jsonLine: Line = (record, start, milliseconds) =>
  `${JSON.stringify({
    time: start.toISOString(),
    client: record.client,
    protocol: record.protocol,
    port: record.port,
    host: record.serverName || undefined,
    route: record.route,
    upstream: record.upstream,
    cause: record.cause,
    ending: record.ending,
    duration_ms: Math.round(milliseconds * 1000) / 1000,
    bytes_received: record.bytesReceived,
    bytes_sent: record.bytesSent,
  })}\n`;

/** The operators that mean something without a request. A server name has only a host's characters. */
function customLine(text: string): Line {
  const format = parseFormat(text.replace(/\n$/, ''));
  return (record, start, milliseconds) => {
    const values: Record<string, string | number | undefined> = {
      START_TIME: start.toISOString(),
      DURATION: Math.floor(milliseconds),
      PROTOCOL: record.protocol,
      ROUTE_NAME: record.route,
      RESPONSE_CODE_DETAILS: record.cause,
      BYTES_RECEIVED: record.bytesReceived,
      BYTES_SENT: record.bytesSent,
      DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT: record.client,
    };
    const parts = format.map((part) => {
      if (typeof part === 'string') return part;
      const isHost = part.name === 'REQ' && part.argument?.toLowerCase() === ':authority';
      return (isHost ? record.serverName || undefined : values[part.name]) ?? MISSING;
    });
    return `${parts.join('')}\n`;
  };
}

/** The metrics and the access log of relayed connections. */
export class ConnectionTelemetry {
  /** Set only while the status page is open. */
  recorder: Recorder | undefined;
  readonly #connections: Family<Cell>;
  readonly #received: Family<Cell>;
  readonly #sent: Family<Cell>;
  readonly #now: () => number;
  readonly #writer: LineWriter | undefined;
  readonly #line: Line;
  #active = 0;

  /** With no `writer` there is no access log. `format` is the operator's own, if any. */
  constructor(metrics: Metrics, now: () => number, writer: LineWriter | undefined, format: string | undefined) {
    this.#connections = metrics.counter(
      'hopgate_tcp_connections_total',
      'Connections to TLS and TCP listeners that have ended, by route and outcome.',
      ['route', 'outcome'],
    );
    this.#received = metrics.counter('hopgate_tcp_received_bytes_total', 'Bytes relayed from clients.', ['route']);
    this.#sent = metrics.counter('hopgate_tcp_sent_bytes_total', 'Bytes relayed to clients.', ['route']);
    metrics.gauge('hopgate_tcp_active_connections', 'Connections that are being relayed.', () => this.#active);
    this.#now = now;
    this.#writer = writer;
    this.#line = writer && format ? customLine(format) : jsonLine;
  }

  begin(arrival: ConnectionStart, protocol: string, route: string | undefined): ConnectionRecord {
    const label = route ?? NO_ROUTE;
    this.#active++;
    return new ConnectionRecord(arrival, protocol, route, [this.#received.series(label), this.#sent.series(label)]);
  }

  end(record: ConnectionRecord): void {
    const milliseconds = performance.now() - record.startedAt;
    this.#active--;
    this.#connections.series(record.route ?? NO_ROUTE, record.cause ?? record.ending ?? 'complete').value++;
    this.#writer?.write(this.#line(record, new Date(this.#now() - milliseconds), milliseconds));
  }
}
