import type { GatewayConfig } from '../config.ts';
import { bucketsMet } from '../filters/rate-limit/status.ts';
import type { Telemetry } from '../services/telemetry/index.ts';
import { keys, LAPSE_MS, type LiveStatus, type Trouble } from '../services/telemetry/recorder/live-status.ts';
import { Recorder } from '../services/telemetry/recorder/recorder.ts';
import type { Endpoint } from '../upstream/endpoint.ts';
import { type EndpointHealth, type PortHealth, SLOW_START_MS } from '../upstream/health/health.ts';
import type { Upstreams } from '../upstream/upstreams.ts';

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

  read(telemetry: Telemetry): LiveStatus {
    this.#readAt = this.#now();
    this.#recording ??= this.#start(telemetry);
    const { recorder } = this.#recording;
    this.#countAttempts(this.#recording);
    const levels = new Map<string, number>();
    for (const [key, { active, health }, ofBackend] of this.#endpoints()) {
      if (active > 0) levels.set(keys.measure(key, 'active'), active);
      const trouble = troubleOf(health, ofBackend, this.#readAt);
      if (trouble !== undefined) levels.set(keys.measure(key, trouble), 1);
    }
    return { rates: recorder.rates.perSecond(), levels, requests: recorder.requests, unrecorded: recorder.unrecorded };
  }

  /** Forgets all that was recorded. */
  stop(): void {
    clearInterval(this.#recording?.timer);
    this.#recording?.telemetry.setRecorder(undefined);
    this.#recording = undefined;
  }

  #start(telemetry: Telemetry): Recording {
    const recorder = new Recorder(this.#now, bucketsMet);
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

  *#endpoints(): Generator<[key: string, Endpoint, PortHealth]> {
    for (const { config, upstreams } of this.#gateways()) {
      for (const [id, { endpoints, port }] of upstreams.inUse) {
        for (const endpoint of endpoints)
          yield [keys.endpoint(config.name, id, endpoint.host, endpoint.port), endpoint, port.health];
      }
    }
  }
}

function troubleOf(endpoint: EndpointHealth, backend: PortHealth, now: number): Trouble | undefined {
  if (endpoint.isOut(now)) return endpoint.unhealthy ? 'unhealthy' : 'ejected';
  if (backend.isPaused(now)) return 'paused';
  if (endpoint.failingUntil > 0) return 'failing';
  return now < endpoint.returnsAt + SLOW_START_MS ? 'recovering' : undefined;
}

function countsOf({ begun, failures }: Endpoint): { begun: number; failures: number } {
  return { begun, failures };
}
