import { createHash } from 'node:crypto';
import { hasStatus, type KubeClient } from '../kube/client.ts';
import { pathOf } from '../kube/kinds.ts';
import { WorkQueue } from '../kube/queue.ts';
import { CONTROLLER_NAME, type Problem } from '../translate/types.ts';

const MAX_MESSAGE = 1024;

/** Raises one warning Event for each problem when it appears. */
export class EventWriter {
  readonly #client: KubeClient;
  readonly #isLeader: () => boolean;
  readonly #queue = new WorkQueue('Writing an Event', 1, (key) => this.#write(key));
  #current = new Map<string, Problem>();

  constructor(client: KubeClient, isLeader: () => boolean) {
    this.#client = client;
    this.#isLeader = isLeader;
  }

  update(problems: Problem[]): void {
    const previous = this.#current;
    this.#current = new Map(problems.map((problem) => [keyOf(problem), problem]));
    for (const key of this.#current.keys()) if (!previous.has(key)) this.#queue.add(key);
  }

  checkAll(): void {
    for (const key of this.#current.keys()) this.#queue.add(key);
  }

  async #write(key: string): Promise<void> {
    const problem = this.#current.get(key);
    if (problem === undefined || !this.#isLeader()) return;
    const { apiVersion, kind, metadata } = problem.resource;
    const { namespace, name, uid } = metadata;
    const now = new Date().toISOString();
    try {
      await this.#client.create(pathOf('Event', namespace ?? 'default'), {
        // The name is a hash of the problem, so that a new leader does not raise the same Event again.
        metadata: { name: `hopgate.${createHash('sha256').update(key).digest('hex').slice(0, 32)}` },
        involvedObject: { apiVersion, kind, namespace, name, uid },
        type: 'Warning',
        reason: problem.reason,
        message: describe(problem).slice(0, MAX_MESSAGE),
        source: { component: 'hopgate' },
        reportingComponent: CONTROLLER_NAME,
        firstTimestamp: now,
        lastTimestamp: now,
        count: 1,
      });
    } catch (error) {
      // The Event exists already, or its namespace is being deleted.
      if (!hasStatus(error, 403, 404, 409)) throw error;
    }
  }
}

function keyOf(problem: Problem): string {
  const { uid, generation } = problem.resource.metadata;
  return `${uid} ${generation} ${problem.reason} ${describe(problem)}`;
}

function describe({ field, message }: Problem): string {
  const path = field.map((step) => (typeof step === 'number' ? `[${step}]` : `.${step}`)).join('');
  return path === '' || message.startsWith(path.slice(1)) ? message : `${path.slice(1)}: ${message}`;
}
