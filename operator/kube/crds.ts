import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { GATEWAY_API } from '../api/groups.ts';
import { groupOf } from '../api/kinds.ts';
import { log, messageOf } from '../log.ts';
import { describeUnreadable, versionTroubles } from '../translate/supported-version.ts';
import type { InstalledCrds } from '../translate/types.ts';
import type { KubeClient } from './client.ts';
import { isReadable } from './discovery.ts';
import { type ApiResource, kindNamed, TRANSLATED_KINDS } from './kinds.ts';

const CRDS = '/apis/apiextensions.k8s.io/v1/customresourcedefinitions';
const RELEASE_ANNOTATION = `${GATEWAY_API}/bundle-version`;
/** CRDs are polled by name, since a watch would need the right to read every CRD of the cluster. */
const POLL_MS = 15_000;
/** Short, as the operator's start waits for the first poll. */
const DEADLINE_MS = 5000;

/** Which release the Gateway API's CRDs are of, and which kinds we cannot read. */
export class Crds {
  installed: InstalledCrds = { unreadable: {} };
  readonly #client: KubeClient;
  readonly #onChange: () => void;
  /** By kind: the generations of its CRD at the last two polls. */
  readonly #generations = new Map<string, (number | undefined)[]>();
  #onRedefined: (kind: string) => void = () => {};
  #failing = false;

  constructor(client: KubeClient, onChange: () => void) {
    this.#client = client;
    this.#onChange = onChange;
  }

  /** Resolves after the first poll, even a failed one, and goes on polling until the signal. */
  async start(signal: AbortSignal, onRedefined: (kind: string) => void): Promise<void> {
    this.#onRedefined = onRedefined;
    await this.#readReleases();
    void this.#poll(signal);
  }

  /** Called when a kind's watch switches to that `apiVersion`. */
  noteVersion(kind: string, apiVersion: string): void {
    const { [kind]: _, ...unreadable } = this.installed.unreadable;
    if (isReadable(kind, apiVersion)) log.info(`Reading ${kind} as ${apiVersion}`);
    else {
      log.error(describeUnreadable(kind, apiVersion));
      unreadable[kind] = apiVersion;
    }
    this.#set({ ...this.installed, unreadable });
  }

  async #poll(signal: AbortSignal): Promise<void> {
    while (await sleep(POLL_MS, true, { signal }).catch(() => false)) await this.#readReleases();
  }

  async #readReleases(): Promise<void> {
    const kinds = TRANSLATED_KINDS.map(kindNamed).filter(({ apiVersion }) => groupOf(apiVersion) === GATEWAY_API);
    try {
      const releases = (await Promise.all(kinds.map((kind) => this.#releaseOf(kind)))).flat();
      this.#failing = false;
      if (isDeepStrictEqual(releases, this.installed.releases)) return;
      for (const trouble of versionTroubles(releases)) log.warn(`${trouble}, which Hopgate does not support`);
      this.#set({ ...this.installed, releases });
    } catch (error) {
      if (!this.#failing)
        log.warn({ error: messageOf(error) }, "Cannot get the Gateway API's CRDs to see their version");
      this.#failing = true;
    }
  }

  async #releaseOf({ kind, plural }: ApiResource): Promise<NonNullable<InstalledCrds['releases']>> {
    // `resourceVersion=0` lets the API server answer from its cache.
    const crd = await this.#client.findMetadata(`${CRDS}/${plural}.${GATEWAY_API}?resourceVersion=0`, DEADLINE_MS);
    if (crd) this.#noteGeneration(kind, crd.metadata.generation);
    return crd ? [{ kind, release: crd.metadata.annotations?.[RELEASE_ANNOTATION] }] : [];
  }

  /**
   * For some seconds after a CRD changes, a watch that is already open still drops the new fields from its events, and
   * never sends them later. So the kind is relisted at the next two polls, as the first may fall within those seconds.
   */
  #noteGeneration(kind: string, generation: number | undefined): void {
    const earlier = this.#generations.get(kind) ?? [];
    this.#generations.set(kind, [generation, ...earlier.slice(0, 1)]);
    if (earlier.some((known) => known !== generation)) this.#onRedefined(kind);
  }

  #set(installed: InstalledCrds): void {
    if (isDeepStrictEqual(installed, this.installed)) return;
    this.installed = installed;
    this.#onChange();
  }
}
