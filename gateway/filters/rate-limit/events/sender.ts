import { randomUUID } from 'node:crypto';
import type { LedgerConfig, RateLimitPolicy } from '../../../config.ts';
import { throttledWarning } from '../../../services/telemetry/log.ts';
import type { Cell, Family, Metrics } from '../../../services/telemetry/metrics.ts';
import { bucketIn, keyStart, readEvents } from '../records/layout.ts';
import { keyPages, startingWith } from '../records/scan.ts';
import type { RedisLink } from '../stores/link.ts';
import { cloudEvent } from './cloud-event.ts';
import { acknowledge, collect, takeTurn } from './outbox.ts';
import { postEvents, type Receiver } from './post.ts';

const TICK_MS = 250;
/** How often, in an interval, a process looks whether a descriptor's turn has come; and at least how often at all. */
const LOOKS = 4;
const LONGEST_LOOK_MS = 5000;
/** The most that Stripe and Lago take at once, for a receiver that passes batches on. */
const BATCH = 100;
/** Finding the outboxes walks all of Redis's keys. However short the interval, Redis rests this many times as long. */
const REST = 10;

const warn = throttledWarning('Ledger events could not be sent, and wait in Redis');

/** A descriptor with events. */
export interface EventSource {
  readonly policy: RateLimitPolicy;
  readonly events: NonNullable<LedgerConfig['events']>;
  /** Unset while its Service cannot be used. */
  readonly receiver: Receiver | undefined;
}

/** Sends the events of all descriptors, taking turns with the fleet's other processes. */
export class EventSender {
  readonly #link: RedisLink;
  readonly #name: string = randomUUID();
  readonly #sent: Family<Cell>;
  readonly #failures: Family<Cell>;
  /** By descriptor. `nextLook` is infinite during a look; `oldest` is the time of an event that was not accepted. */
  readonly #states = new Map<string, { source: EventSource; nextLook: number; oldest: number | undefined }>();
  #timer: NodeJS.Timeout | undefined;

  constructor(link: RedisLink, metrics: Metrics) {
    this.#link = link;
    this.#sent = metrics.counter('hopgate_ledger_events_total', 'Events that their receiver accepted.', ['descriptor']);
    this.#failures = metrics.counter('hopgate_ledger_event_failures_total', 'Rounds of sending that failed.', [
      'descriptor',
    ]);
    metrics.labelledGauge(
      'hopgate_ledger_backlog_seconds',
      'How long an event that was not accepted has waited.',
      'descriptor',
      () =>
        Object.fromEntries(
          [...this.#states].flatMap(([id, { oldest }]) =>
            oldest ? [[id, Math.max(0, Date.now() - oldest) / 1000]] : [],
          ),
        ),
    );
  }

  configure(sources: readonly EventSource[]): void {
    const ids = new Set(sources.map(({ policy }) => policy.id));
    for (const id of this.#states.keys()) if (!ids.has(id)) this.#states.delete(id);
    for (const source of sources) {
      const state = this.#states.get(source.policy.id) ?? { source, nextLook: 0, oldest: undefined };
      this.#states.set(source.policy.id, Object.assign(state, { source }));
    }
    if (sources.length > 0) this.#timer ??= setInterval(() => this.#tick(), TICK_MS).unref();
  }

  close(): void {
    clearInterval(this.#timer);
    this.#states.clear();
  }

  #tick(): void {
    if (!this.#link.isConnected) return;
    for (const [id, state] of this.#states) {
      if (performance.now() < state.nextLook) continue;
      state.nextLook = Number.POSITIVE_INFINITY;
      this.#look(state)
        .catch((error: Error) => {
          if (this.#link.isClosed) return;
          this.#failures.series(id).value++;
          warn({ descriptor: id, reason: error.message });
        })
        .finally(() => {
          state.nextLook =
            performance.now() + Math.min(state.source.events.interval / LOOKS, LONGEST_LOOK_MS) - TICK_MS;
        });
    }
  }

  async #look(state: { source: EventSource; oldest: number | undefined }): Promise<void> {
    const { client } = this.#link;
    const { policy, events, receiver } = state.source;
    const { isTaken, holder } = await takeTurn(client, policy.id, this.#name, events.interval, false);
    if (holder !== this.#name) state.oldest = undefined;
    if (!isTaken) return;

    let [scanning, since] = [0, performance.now()];
    for await (const names of keyPages(client, startingWith(keyStart('outbox', policy.id)))) {
      scanning += performance.now() - since;
      for (let at = 0; at < names.length; at += BATCH) {
        await takeTurn(client, policy.id, this.#name, events.interval, true);
        const outboxes = await collect(client, policy.id, names.slice(at, at + BATCH).map(bucketIn));
        const all = outboxes.flatMap(({ key, events }) =>
          readEvents(events).map((event) => cloudEvent(policy, key, event)),
        );
        while (all.length > 0) {
          const batch = all.splice(0, BATCH);
          try {
            if (receiver === undefined) throw new Error('its backendRef names no usable Service');
            await postEvents(receiver, events.path, batch);
          } catch (error) {
            state.oldest = Math.min(...batch.map(({ time }) => Date.parse(time)));
            throw error;
          }
          this.#sent.series(policy.id).value += batch.length;
        }
        await acknowledge(client, policy.id, outboxes);
      }
      since = performance.now();
    }
    state.oldest = undefined;
    if (REST * scanning > events.interval) await takeTurn(client, policy.id, this.#name, REST * scanning, true);
  }
}
