import {
  answersTo,
  isStale,
  MAX_QUESTIONS,
  parseQuestion,
  questionsOn,
  type UsageQuestion,
  usageStatusOf,
} from '../api/usage.ts';
import { hasStatus, type KubeClient } from '../kube/client.ts';
import { idOf, pathTo } from '../kube/kinds.ts';
import { WorkQueue } from '../kube/queue.ts';
import type { Store } from '../kube/store.ts';
import { log, messageOf } from '../log.ts';
import type { Publisher } from '../publish/publisher.ts';
import type { Resource } from '../translate/types.ts';
import { inquire, serves } from './inquiry.ts';
import { type Entry, fitted, usagePatch } from './status.ts';

const MAX_IN_FLIGHT = 64;
/** So that one tenant cannot take all of those. */
const MAX_IN_FLIGHT_PER_NAMESPACE = 8;

export interface ResponderOptions {
  client: Pick<KubeClient, 'merge'>;
  store: Store;
  publisher: Pick<Publisher, 'audiences'>;
  /** The URL of the Redis that holds a Gateway's buckets. */
  redisOf(gateway: string): string | undefined;
}

/** Answers `hopgate usage`, as api/usage.ts describes. Every replica has one, since each reaches only its own pods. */
export class UsageResponder {
  readonly #options: ResponderOptions;
  /** Each descriptor as it was last seen, by id. */
  readonly #seen = new Map<string, Resource>();
  /** What is yet to be written, by the descriptor's id. */
  readonly #unwritten = new Map<string, Map<string, Entry>>();
  readonly #inFlight = new Set<{ namespace: string | undefined }>();
  readonly #writes = new WorkQueue('Writing usage answers', 4, (id) => this.#write(id));

  constructor(options: ResponderOptions) {
    this.#options = options;
  }

  /**
   * Runs only the questions that it sees being added to a descriptor that it knew. One that is there at the first
   * sight may have been run by an earlier replica, or come from a backup, and a reset must not repeat.
   */
  noteChange(id: string): void {
    const before = this.#seen.get(id);
    const policy = this.#options.store.get('RateLimitDescriptor', id);
    if (policy === undefined) this.#seen.delete(id);
    else this.#seen.set(id, policy);
    if (this.#unwritten.has(id) || (policy && Object.keys(usageStatusOf(policy)).length > 0)) this.#writes.add(id);
    if (policy === undefined || before === undefined || before.metadata.uid !== policy.metadata.uid) return;

    const [known, questions] = [questionsOn(before), questionsOn(policy)];
    const added = [...questions].filter(([question]) => !known.has(question)).slice(0, MAX_QUESTIONS);
    for (const [question, text] of added) void this.#respond(policy, question, text, questions.size);
  }

  async #respond(policy: Resource, id: string, text: string, questions: number): Promise<void> {
    const refuse = (error: string): void => this.#record(policy, id, { error });
    const question = parseQuestion(text);
    if (question === undefined) return refuse('The operator cannot read the question');
    if (isStale(question, Date.now())) return refuse("The question is too old, or your clock is not the cluster's");
    const flight = { namespace: policy.metadata.namespace };
    const neighbours = [...this.#inFlight].filter(({ namespace }) => namespace === flight.namespace).length;
    if (questions > MAX_QUESTIONS || this.#inFlight.size >= MAX_IN_FLIGHT || neighbours >= MAX_IN_FLIGHT_PER_NAMESPACE)
      return refuse('Too many questions are open; try again');
    this.#inFlight.add(flight);
    try {
      await this.#ask(policy, id, question);
    } catch (error) {
      log.warn({ policy: idOf(policy), error: messageOf(error) }, 'A usage question could not be put to the pods');
    } finally {
      this.#inFlight.delete(flight);
    }
  }

  async #ask(policy: Resource, id: string, { key, tier, reset }: UsageQuestion): Promise<void> {
    const { client, publisher } = this.#options;
    // A watch that was broken replays old events. An empty patch reads the policy as it is, with no right to `get`.
    const current = reset ? await client.merge(`${pathTo(policy)}/status`, {}) : policy;
    if (current.metadata.uid !== policy.metadata.uid || !questionsOn(current).has(id)) return;

    // The policy is the one that bears the question, which is all that keeps a tenant to its own buckets.
    const query = { policy: idOf(policy), key, tier, reset };
    const audiences = publisher.audiences().filter(({ config }) => serves(config, query.policy));
    const stores = audiences.map(({ config }) => this.#storeOf(config.name));
    const gateways = audiences.map(({ config }, i) => ({ name: config.name, store: stores.indexOf(stores[i] ?? '') }));
    this.#record(policy, id, { gateways });
    const earlier = answersTo(id, current);
    await Promise.all(
      audiences.map(async (audience) => {
        for (const answer of await inquire(audience, query, earlier))
          this.#record(policy, `${id}.${answer.pod}`, fitted(answer, audiences.length));
      }),
    );
  }

  /** A host without a dot is a Service of the Gateway's own namespace. */
  #storeOf(gateway: string): string {
    const url = this.#options.redisOf(gateway);
    if (url === undefined) return gateway;
    return url.slice(url.lastIndexOf('@') + 1).includes('.') ? url : `${gateway.split('/')[0]} ${url}`;
  }

  #record(policy: Resource, key: string, entry: Entry): void {
    const id = idOf(policy);
    this.#unwritten.set(id, (this.#unwritten.get(id) ?? new Map<string, Entry>()).set(key, entry));
    this.#writes.add(id);
  }

  async #write(id: string): Promise<void> {
    const policy = this.#options.store.get('RateLimitDescriptor', id);
    const unwritten = this.#unwritten.get(id) ?? new Map<string, Entry>();
    const questions = policy && questionsOn(policy);
    for (const key of unwritten.keys()) if (!questions?.has(key.split('.')[0] as string)) unwritten.delete(key);
    const keys = [...unwritten.keys()];
    const usage = policy && usagePatch(policy, unwritten);
    if (policy !== undefined && usage !== undefined) {
      try {
        // With the version, the bound on the sum holds although several replicas write.
        const metadata = { resourceVersion: policy.metadata.resourceVersion };
        await this.#options.client.merge(`${pathTo(policy)}/status`, { metadata, status: { usage } });
      } catch (error) {
        // The watch is about to bring the newer object or its deletion, and with it another look.
        if (hasStatus(error, 404, 409)) return;
        throw error;
      }
    }
    for (const key of keys) unwritten.delete(key);
    if (this.#unwritten.get(id)?.size === 0) this.#unwritten.delete(id);
  }
}
