import { randomUUID } from 'node:crypto';
import type { LedgerConfig, RateLimitPolicy } from '../../../config.ts';
import { throttledWarning } from '../../../services/log.ts';
import type { Cell, Family, Metrics } from '../../../services/telemetry/metrics.ts';
import { bucketIn, keyStart, readEvents } from '../records/layout.ts';
import { keyPages, startingWith } from '../records/scan.ts';
import type { LimiterRedis } from '../stores/link.ts';
import { type CloudEvent, cloudEvent } from './cloud-event.ts';
import { acknowledge, collect, type Outbox, takeTurn } from './outbox.ts';
import { BatchRejected, type EventReceiver, postEvents } from './post.ts';

const TICK_MS = 250;
/** A process tries a descriptor's lock this many times in each interval, and at least every 5 s. */
const LOOKS = 4;
const LONGEST_LOOK_MS = 5000;
/** The most that Stripe and Lago take at once, for a receiver that passes batches on. */
const BATCH = 100;
/**
 * Finding the outboxes scans all of Redis's keys. However short the interval, the next scan waits this many times as
 * long as the last took.
 */
const REST = 10;
/** A round stops after this many rejected buckets, as the receiver then seems to reject everything. */
const MAX_REJECTED = 100;

const warn = throttledWarning('Ledger events could not be sent, and wait in Redis');

/** A descriptor with events. */
export interface EventSource {
  readonly policy: RateLimitPolicy;
  readonly events: NonNullable<LedgerConfig['events']>;
  /** Unset while its Service cannot be used. */
  readonly receiver: EventReceiver | undefined;
}

/** Sends the events of all descriptors, taking turns with the fleet's other processes. */
export class EventSender {
  readonly #link: LimiterRedis;
  readonly #name: string = randomUUID();
  readonly #sent: Family<Cell>;
  readonly #failures: Family<Cell>;
  /**
   * By descriptor. `nextLook` is infinite during a round; `oldest` is the time of the oldest event that was not
   * accepted.
   */
  readonly #states = new Map<string, { source: EventSource; nextLook: number; oldest: number | undefined }>();
  #timer: NodeJS.Timeout | undefined;

  constructor(link: LimiterRedis, metrics: Metrics) {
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
    const { policy, events } = state.source;
    const { isTaken, holder } = await takeTurn(client, policy.id, this.#name, events.interval, false);
    if (holder !== this.#name) state.oldest = undefined;
    if (!isTaken) return;

    const rejected: CloudEvent[][] = [];
    /** Where the receiver rejects a batch, each bucket is tried alone, so that one customer's event holds up no other's. */
    const deliver = async (outboxes: readonly Outbox[]): Promise<void> => {
      const all = outboxes.flatMap(({ key, events }) =>
        readEvents(events).map((each) => cloudEvent(policy, key, each)),
      );
      try {
        await this.#send(state.source, all);
      } catch (error) {
        state.oldest = oldestOf([...rejected.flat(), ...all]);
        if (!(error instanceof BatchRejected) || rejected.length >= MAX_REJECTED) throw error;
        if (outboxes.length === 1) rejected.push(all);
        else for (const outbox of outboxes) await deliver([outbox]);
        return;
      }
      await acknowledge(client, policy.id, outboxes);
    };

    let [scanning, since] = [0, performance.now()];
    for await (const names of keyPages(client, startingWith(keyStart('outbox', policy.id)))) {
      scanning += performance.now() - since;
      for (let at = 0; at < names.length; at += BATCH) {
        await takeTurn(client, policy.id, this.#name, events.interval, true);
        await deliver(await collect(client, policy.id, names.slice(at, at + BATCH).map(bucketIn)));
      }
      since = performance.now();
    }
    state.oldest = oldestOf(rejected.flat());
    if (REST * scanning > events.interval) await takeTurn(client, policy.id, this.#name, REST * scanning, true);
    if (rejected.length > 0) throw new Error(`the receiver rejects the events of ${rejected.length} of its buckets`);
  }

  async #send({ policy, events, receiver }: EventSource, all: readonly CloudEvent[]): Promise<void> {
    for (let at = 0; at < all.length; at += BATCH) {
      if (receiver === undefined) throw new Error('its backendRef names no usable Service');
      const batch = all.slice(at, at + BATCH);
      await postEvents(receiver, events.path, batch);
      this.#sent.series(policy.id).value += batch.length;
    }
  }
}

function oldestOf(events: readonly CloudEvent[]): number | undefined {
  if (events.length === 0) return undefined;
  return events.reduce((oldest, { time }) => Math.min(oldest, Date.parse(time)), Number.POSITIVE_INFINITY);
}
