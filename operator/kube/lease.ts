import { setTimeout as sleep } from 'node:timers/promises';
import { V1MicroTime } from '@kubernetes/client-node';
import { log, messageOf } from '../log.ts';
import { hasStatus, type KubeClient } from './client.ts';
import { pathOf } from './kinds.ts';

const DURATION_SECONDS = 15;
/** How long a renewal lets the holder act as leader: well under the time after which another replica may take over. */
const TRUSTED_MS = 10_000;
const POLL_MS = 2000;
const CALL_DEADLINE_MS = 5000;

interface Lease {
  metadata: { resourceVersion: string };
  spec?: { holderIdentity?: string; leaseDurationSeconds?: number; leaseTransitions?: number };
}

export interface ElectionOptions {
  namespace: string;
  name: string;
  identity: string;
  /** Called each time this replica starts to lead, also after a lapse. */
  onElected(): void;
}

/** Leader election on a Lease. Expiry is judged by when this process saw the last change, as clocks differ. */
export class Election {
  /** The identity last seen in the Lease. */
  holder: string | undefined;
  readonly #client: KubeClient;
  readonly #options: ElectionOptions;
  readonly #path: string;
  #seen = { version: '', at: 0 };
  #leadsUntil = 0;

  constructor(client: KubeClient, options: ElectionOptions) {
    this.#client = client;
    this.#options = options;
    this.#path = pathOf('Lease', options.namespace, options.name);
  }

  get leading(): boolean {
    return performance.now() < this.#leadsUntil;
  }

  /** Campaigns until the signal, then gives the Lease up so that the next leader need not wait it out. */
  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await this.#campaign().catch((error) => {
        if (!hasStatus(error, 409)) log.warn({ error: messageOf(error) }, 'The Lease could not be read or renewed');
      });
      await sleep(POLL_MS, undefined, { signal }).catch(() => {});
    }
    this.#leadsUntil = 0;
    if (this.holder !== this.#options.identity) return;
    const release = { metadata: { resourceVersion: this.#seen.version }, spec: { holderIdentity: null } };
    await this.#client.merge(this.#path, release, CALL_DEADLINE_MS).catch((error) => {
      log.warn({ error: messageOf(error) }, 'The Lease could not be released, and will expire');
    });
  }

  async #campaign(): Promise<void> {
    const { identity, onElected } = this.#options;
    const lease = await this.#client.find<Lease>(this.#path, CALL_DEADLINE_MS);
    if (lease) this.#observe(lease);
    if (lease && this.holder !== undefined && this.holder !== identity) {
      this.#leadsUntil = 0;
      const duration = (lease.spec?.leaseDurationSeconds ?? DURATION_SECONDS) * 1000;
      if (performance.now() < this.#seen.at + duration) return;
    }
    const asked = performance.now();
    this.#observe(await this.#claim(lease));
    const wasLeading = this.leading;
    this.#leadsUntil = asked + TRUSTED_MS;
    if (!wasLeading) onElected();
  }

  #claim(lease: Lease | undefined): Promise<Lease> {
    const { namespace, name, identity } = this.#options;
    const now = new V1MicroTime().toISOString();
    const renewal = { holderIdentity: identity, leaseDurationSeconds: DURATION_SECONDS, renewTime: now };
    const takeover = { ...renewal, acquireTime: now, leaseTransitions: (lease?.spec?.leaseTransitions ?? -1) + 1 };
    if (lease === undefined) {
      return this.#client.create(pathOf('Lease', namespace), { metadata: { name }, spec: takeover }, CALL_DEADLINE_MS);
    }
    const metadata = { resourceVersion: lease.metadata.resourceVersion };
    const spec = this.holder === identity ? renewal : takeover;
    return this.#client.merge(this.#path, { metadata, spec }, CALL_DEADLINE_MS);
  }

  #observe({ metadata, spec }: Lease): void {
    this.holder = spec?.holderIdentity || undefined;
    if (metadata.resourceVersion === this.#seen.version) return;
    this.#seen = { version: metadata.resourceVersion, at: performance.now() };
  }
}
