// The passive and active health of one Service port's endpoints. Callers pass the time in.
import type { HealthCheck } from '../../config.ts';

const FAILURES_IN_A_ROW = 5;
const FIRST_EJECTION_MS = 5000;
const LONGEST_EJECTION_MS = 60_000;
/** Slow start: an endpoint that comes back gets a tenth of its share at first, and all of it after this long. */
export const SLOW_START_MS = 10_000;
const FIRST_SHARE = 0.1;
/** Retry-After is capped at this, so that one wrong header cannot keep traffic away for days. */
const LONGEST_PAUSE_MS = 300_000;

export class EndpointHealth {
  /** It has failed its health checks. */
  unhealthy = false;
  /** It counts as down until then, because requests to it failed. 0 once one has succeeded. */
  failingUntil = 0;
  /** It is ejected until then, and in slow start from then. 0 when both are over. */
  returnsAt = 0;
  #failuresInARow = 0;
  #ejection = FIRST_EJECTION_MS;
  /** Checks in a row that disagree with `unhealthy`. Unset before the first, which decides alone. */
  #contraryChecks: number | undefined;

  /** Whether it takes its full share. The hot path can check this without reading the clock. */
  get takesFullShare(): boolean {
    return this.returnsAt === 0 && !this.unhealthy;
  }

  isOut(now: number): boolean {
    return this.unhealthy || now < this.returnsAt;
  }

  /** True also of one that stays in use because too many others are ejected. */
  isDown(now: number): boolean {
    return this.unhealthy || now < this.failingUntil;
  }

  /** How much of its share of new requests it takes, from 0 to 1. */
  share(now: number): number {
    if (this.isOut(now)) return 0;
    const eased = (now - this.returnsAt) / SLOW_START_MS;
    if (eased >= 1) this.returnsAt = 0;
    return this.returnsAt === 0 ? 1 : Math.max(FIRST_SHARE, eased);
  }

  succeeded(): void {
    this.#failuresInARow = 0;
    this.#ejection = FIRST_EJECTION_MS;
    this.failingUntil = 0;
  }

  /** Records a failure, and returns whether that marks it down. Each time down lasts longer than the last. */
  failed(unreachable: boolean, now: number): boolean {
    this.#failuresInARow++;
    if (now < this.failingUntil || (!unreachable && this.#failuresInARow < FAILURES_IN_A_ROW)) return false;
    this.failingUntil = now + this.#ejection;
    this.#ejection = Math.min(this.#ejection * 2, LONGEST_EJECTION_MS);
    return true;
  }

  checked(passed: boolean, { healthyThreshold, unhealthyThreshold }: HealthCheck, now: number): void {
    const contrary = passed === this.unhealthy ? (this.#contraryChecks ?? Number.POSITIVE_INFINITY) + 1 : 0;
    const turns = contrary >= (passed ? healthyThreshold : unhealthyThreshold);
    this.#contraryChecks = turns ? 0 : contrary;
    if (!turns) return;
    this.unhealthy = !passed;
    if (!passed) return;
    this.succeeded();
    this.returnsAt = now;
  }

  forgetChecks(): void {
    this.unhealthy = false;
    this.#contraryChecks = undefined;
  }
}

export class PortHealth {
  #endpoints = new Map<string, EndpointHealth>();
  #pausedUntil = 0;

  /** By `host:port`. */
  get endpoints(): ReadonlyMap<string, EndpointHealth> {
    return this.#endpoints;
  }

  setEndpoints(names: readonly string[], now: number): void {
    this.#endpoints = new Map(names.map((name) => [name, this.#endpoints.get(name) ?? new EndpointHealth()]));
    if (this.#roomForEjections(now) < 0) this.#liftEjections(now);
  }

  /**
   * Returns whether this failure ejected the endpoint. At most half are ejected, or the rest would be overloaded. If
   * all are down none is ejected, or the first to recover would get all of the traffic.
   */
  failed(endpoint: EndpointHealth, unreachable: boolean, now: number): boolean {
    if (!endpoint.failed(unreachable, now)) return false;
    if (this.isDown(now)) {
      this.#liftEjections(now);
      return false;
    }
    if (now >= endpoint.returnsAt && this.#roomForEjections(now) < 1) return false;
    endpoint.returnsAt = endpoint.failingUntil;
    return true;
  }

  #roomForEjections(now: number): number {
    const healthy = [...this.#endpoints.values()].filter(({ unhealthy }) => !unhealthy);
    return Math.floor(healthy.length / 2) - healthy.filter(({ returnsAt }) => now < returnsAt).length;
  }

  #liftEjections(now: number): void {
    for (const endpoint of this.#endpoints.values()) if (now < endpoint.returnsAt) endpoint.returnsAt = 0;
  }

  /** True too where there are no endpoints. */
  isDown(now: number): boolean {
    for (const endpoint of this.#endpoints.values()) if (!endpoint.isDown(now)) return false;
    return true;
  }

  /** Whether it has endpoints, and all have failed their checks. */
  get isUnhealthy(): boolean {
    for (const { unhealthy } of this.#endpoints.values()) if (!unhealthy) return false;
    return this.#endpoints.size > 0;
  }

  /** `retryAfter` is seconds or a date (RFC 9110 section 10.2.3). Any other value is ignored. */
  pause(retryAfter: string, now: number): void {
    const isSeconds = /^\d+(\.\d+)?$/.test(retryAfter);
    const until = isSeconds ? now + Number(retryAfter) * 1000 : Date.parse(retryAfter);
    if (until > this.#pausedUntil) this.#pausedUntil = Math.min(until, now + LONGEST_PAUSE_MS);
  }

  isPaused(now: number): boolean {
    return now < this.#pausedUntil;
  }
}
