import { metrics } from '../metrics.ts';
import type { ConfigInPieces } from '../translate/pieces.ts';
import { ConfigVersions } from './channel.ts';
import type { PodAnswer, PodsQuestion } from './questions.ts';
import type { PodReport } from './reports.ts';
import { type Subscriber, Subscription } from './subscription.ts';

export const MAX_STREAMS_PER_GATEWAY = 1000;

export interface Publication {
  /** A Gateway that is deleted and made again is another Gateway, with other pods. */
  uid: string | undefined;
  generation: number;
  config: ConfigInPieces;
}

interface Topic {
  uid: string | undefined;
  channel: ConfigVersions;
  subscriptions: Set<Subscription>;
}

/** Every Gateway's config, and the pods that follow it at this replica. */
export class Publisher {
  readonly #topics = new Map<string, Topic>();
  readonly #onReport: () => void;
  #streams = 0;

  constructor(onReport: () => void) {
    this.#onReport = onReport;
    metrics.streams.record(0);
    // Prometheus sees no increase in a series' first sample.
    metrics.shutdownCuts.add(0);
  }

  /**
   * The streams of a Gateway that is absent from `publications` are closed. Its pods keep the config that they have.
   */
  publish(publications: Map<string, Publication>): void {
    for (const [gateway, topic] of this.#topics) {
      if (publications.has(gateway) && publications.get(gateway)?.uid === topic.uid) continue;
      this.#topics.delete(gateway);
      for (const subscription of topic.subscriptions) subscription.close();
    }
    for (const [gateway, { uid, generation, config }] of publications) {
      const topic = this.#topics.get(gateway);
      if (topic === undefined) {
        this.#topics.set(gateway, { uid, channel: new ConfigVersions(config, generation), subscriptions: new Set() });
      } else if (topic.channel.publish(config, generation)) {
        for (const subscription of topic.subscriptions) subscription.catchUp();
      }
    }
  }

  subscribe(subscriber: Subscriber): 'subscribed' | 'unknown' | 'full' {
    const topic = this.#topics.get(subscriber.gateway);
    if (topic === undefined) return 'unknown';
    if (topic.subscriptions.size >= MAX_STREAMS_PER_GATEWAY) return 'full';
    const subscription = new Subscription(topic.channel, subscriber, this.#onReport);
    topic.subscriptions.add(subscription);
    metrics.streams.record(++this.#streams);
    subscriber.response.on('close', () => {
      topic.subscriptions.delete(subscription);
      metrics.streams.record(--this.#streams);
      this.#onReport();
    });
    return 'subscribed';
  }

  configs(): ConfigInPieces[] {
    return Array.from(this.#topics.values(), ({ channel }) => channel.latest.config);
  }

  ask({ gateway, usage }: PodsQuestion): Promise<PodAnswer[]> {
    const following = [...(this.#topics.get(gateway)?.subscriptions ?? [])].filter(
      ({ report }) => report !== undefined,
    );
    // A pod that has reconnected can have a dead stream here too, which is the earlier one.
    const pods = new Map(following.map((each) => [each.pod, each]));
    return Promise.all([...pods].map(async ([pod, subscription]) => ({ pod, ...(await subscription.ask(usage)) })));
  }

  reports(): PodReport[] {
    const subscriptions = [...this.#topics.values()].flatMap((topic) => [...topic.subscriptions]);
    return subscriptions.flatMap(({ report, load }) => (report ? { ...report, ...(load && { load }) } : []));
  }
}
