import { isIPv6 } from 'node:net';
import { Http1Pool } from '../protocols/http1/pool.ts';
import { Http2Pool } from '../protocols/http2/backend/pool.ts';
import type { Limits } from '../services/limits.ts';
import type { Dialler } from './dial.ts';

const FAILURES_IN_A_ROW = 5;
const FIRST_EJECTION_MS = 5000;
const LONGEST_EJECTION_MS = 60_000;

/** One address of a backend: its connections, load and health. */
export class Endpoint {
  readonly host: string;
  readonly port: number;
  readonly name: string;
  /** Attempts so far. Counted in place of those in flight, they give the status page its rates for nothing. */
  begun = 0;
  ended = 0;
  failures = 0;
  /** Epoch milliseconds; 0 when it is in good standing. */
  ejectedUntil = 0;
  readonly #dialler: Dialler;
  readonly #limits: Limits;
  #failuresInARow = 0;
  #ejection = FIRST_EJECTION_MS;
  #http1: Http1Pool | undefined;
  #http2: Http2Pool | undefined;

  constructor(host: string, port: number, dialler: Dialler, limits: Limits) {
    this.host = host;
    this.port = port;
    this.name = `${isIPv6(host) ? `[${host}]` : host}:${port}`;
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

  get http1(): Http1Pool {
    this.#http1 ??= new Http1Pool(() => this.#dialler.dial(this.host, this.port, 'http/1.1'), this.#limits);
    return this.#http1;
  }

  get http2(): Http2Pool {
    this.#http2 ??= new Http2Pool(() => this.#dialler.dial(this.host, this.port, 'h2'), this.#limits);
    return this.#http2;
  }

  succeeded(): void {
    this.#failuresInARow = 0;
    this.#ejection = FIRST_EJECTION_MS;
    this.ejectedUntil = 0;
  }

  /** One that cannot be reached is set aside at once, for longer each time. Returns whether this failure did that. */
  failed(unreachable: boolean, now: number): boolean {
    this.failures++;
    this.#failuresInARow++;
    if (now < this.ejectedUntil || (!unreachable && this.#failuresInARow < FAILURES_IN_A_ROW)) return false;
    this.ejectedUntil = now + this.#ejection;
    this.#ejection = Math.min(this.#ejection * 2, LONGEST_EJECTION_MS);
    return true;
  }

  close(): void {
    this.#http1?.close();
    this.#http2?.close();
  }
}
