import type { GatewayConfig } from '../config.ts';
import type { Telemetry } from '../services/telemetry/index.ts';
import { keys, type LiveStatus } from '../services/telemetry/recorder/live-status.ts';
import { Recorder } from '../services/telemetry/recorder/recorder.ts';
import type { Endpoint } from '../upstream/endpoint.ts';
import type { Upstreams } from '../upstream/upstreams.ts';

/** Over a minute, as a browser may wake a hidden tab only that often, and its reader is then in a terminal. */
export const LAPSE_MS = 90_000;

type Gateways = () => Iterable<{ config: GatewayConfig; upstreams: Upstreams }>;

interface Recording {
  telemetry: Telemetry;
  recorder: Recorder;
  timer: NodeJS.Timeout;
  /** Each endpoint's counts a second ago. */
  counts: WeakMap<Endpoint, { begun: number; failures: number }>;
}

/** One process's part of the status page. It records from the first time that it is read until reading stops. */
export class LiveView {
  readonly #gateways: Gateways;
  readonly #now: () => number;
  #recording: Recording | undefined;
  #readAt = 0;

  constructor(gateways: Gateways, now: () => number) {
    this.#gateways = gateways;
    this.#now = now;
  }

  read(telemetry: Telemetry, filter: string): LiveStatus {
    this.#readAt = this.#now();
    this.#recording ??= this.#start(telemetry);
    const { recorder } = this.#recording;
    this.#countAttempts(this.#recording);
    const levels = new Map<string, number>();
    for (const [key, { active, health }] of this.#endpoints()) {
      if (active > 0) levels.set(keys.measure(key, 'active'), active);
      if (health.isOut(this.#readAt)) levels.set(keys.measure(key, health.unhealthy ? 'unhealthy' : 'ejected'), 1);
      else if (health.failingUntil > 0) levels.set(keys.measure(key, 'suspect'), 1);
    }
    return { rates: recorder.rates.perSecond(), levels, requests: recorder.latest(filter), skips: recorder.skips };
  }

  /** Forgets all that was recorded. */
  stop(): void {
    clearInterval(this.#recording?.timer);
    this.#recording?.telemetry.setRecorder(undefined);
    this.#recording = undefined;
  }

  #start(telemetry: Telemetry): Recording {
    const recorder = new Recorder(this.#now);
    telemetry.setRecorder(recorder);
    const counts: Recording['counts'] = new WeakMap();
    for (const [, endpoint] of this.#endpoints()) counts.set(endpoint, countsOf(endpoint));
    return { telemetry, recorder, counts, timer: setInterval(() => this.#tick(), 1000).unref() };
  }

  #tick(): void {
    if (this.#now() - this.#readAt > LAPSE_MS) this.stop();
    if (this.#recording === undefined) return;
    this.#countAttempts(this.#recording);
    this.#recording.recorder.nextSecond();
  }

  #countAttempts({ counts, recorder: { rates } }: Recording): void {
    for (const [key, endpoint] of this.#endpoints()) {
      const before = counts.get(endpoint) ?? { begun: 0, failures: 0 };
      rates.add(keys.measure(key, 'requests'), endpoint.begun - before.begun);
      rates.add(keys.measure(key, 'failures'), endpoint.failures - before.failures);
      counts.set(endpoint, countsOf(endpoint));
    }
  }

  *#endpoints(): Generator<[key: string, Endpoint]> {
    for (const { config, upstreams } of this.#gateways()) {
      for (const [id, { endpoints }] of upstreams.inUse) {
        for (const endpoint of endpoints)
          yield [keys.endpoint(config.name, id, endpoint.host, endpoint.port), endpoint];
      }
    }
  }
}

function countsOf({ begun, failures }: Endpoint): { begun: number; failures: number } {
  return { begun, failures };
}
