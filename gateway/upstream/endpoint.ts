import { isIPv6 } from 'node:net';
import type { EndpointConfig } from '../config.ts';
import { Http1Pool } from '../protocols/http1/pool.ts';
import { Http2Pool } from '../protocols/http2/backend/pool.ts';
import type { Limits } from '../services/limits.ts';
import type { Dialler } from './dial.ts';
import type { EndpointHealth } from './health/health.ts';

export function endpointName({ host, port }: EndpointConfig): string {
  return `${isIPv6(host) ? `[${host}]` : host}:${port}`;
}

/** One address of a backend: its connections and its load. */
export class Endpoint {
  readonly host: string;
  readonly port: number;
  readonly name: string;
  /** This object also identifies the endpoint in a request's list of those tried. */
  health: EndpointHealth;
  /**
   * Attempts so far. Their difference is the number in flight, and the status page gets its rates at no further cost.
   */
  begun = 0;
  ended = 0;
  failures = 0;
  readonly #dialler: Dialler;
  readonly #limits: Limits;
  #http1: Http1Pool | undefined;
  #http2: Http2Pool | undefined;

  constructor(address: EndpointConfig, health: EndpointHealth, dialler: Dialler, limits: Limits) {
    this.host = address.host;
    this.port = address.port;
    this.name = endpointName(address);
    this.health = health;
    this.#dialler = dialler;
    this.#limits = limits;
  }

  get active(): number {
    return this.begun - this.ended;
  }

  begin(): void {
    this.begun++;
  }

  end(): void {
    this.ended++;
  }

  countFailure(): void {
    this.failures++;
  }

  get http1(): Http1Pool {
    this.#http1 ??= new Http1Pool(() => this.#dialler.dial(this.host, this.port, 'http/1.1'), this.#limits);
    return this.#http1;
  }

  get http2(): Http2Pool {
    this.#http2 ??= new Http2Pool(() => this.#dialler.dial(this.host, this.port, 'h2'), this.#limits);
    return this.#http2;
  }

  close(): void {
    this.#http1?.close();
    this.#http2?.close();
  }
}
