import { throttledWarning } from '../../../services/log.ts';
import type { Cell, Family } from '../../../services/telemetry/metrics.ts';
import { redactUrl } from '../../../services/telemetry/redact.ts';
import { fetchKeySet, type KeySetAddress } from './fetch.ts';
import { KeySet, type KeySource } from './key-set.ts';

/** The longest that a key set is used without a refetch, and so the longest that a withdrawn key is accepted. */
export const REFRESH_MS = 300_000;
/**
 * The least time between fetches for unknown keys, and after a failure. It is also the shortest lifetime of a key set.
 */
export const PAUSE_MS = 5000;
/** After a failure while there are no keys at all, and every token is refused. */
const FIRST_PAUSE_MS = 1000;

const warn = throttledWarning("An issuer's keys could not be fetched");

/** The keys at one `jwksUri`. Only requests cause fetches, one at a time, so a set that nobody uses costs nothing. */
export class RemoteKeys implements KeySource {
  readonly #address: KeySetAddress;
  readonly #fetches: Family<Cell>;
  readonly #now: () => number;
  readonly #stop: AbortSignal;
  #keys: KeySet | undefined;
  #fetching: Promise<KeySet | undefined> | undefined;
  #refreshAt = 0;
  /**
   * From this time on, requests wait for the refresh. After a long idle period the cached keys may have been withdrawn.
   */
  #waitFrom = 0;
  #mayLookAgainAt = 0;

  constructor(address: KeySetAddress, fetches: Family<Cell>, now: () => number, stop: AbortSignal) {
    this.#address = address;
    this.#fetches = fetches;
    this.#now = now;
    this.#stop = stop;
  }

  current(): KeySet | undefined {
    const now = this.#now();
    if (now < this.#refreshAt) return this.#keys;
    void this.#fetch();
    return now < this.#waitFrom ? this.#keys : undefined;
  }

  async load(): Promise<KeySet | undefined> {
    return this.#fetching ?? this.#keys;
  }

  lookAgain(): Promise<KeySet | undefined> {
    const now = this.#now();
    if (now < this.#mayLookAgainAt) return this.load();
    this.#mayLookAgainAt = now + PAUSE_MS;
    return this.#fetch();
  }

  #fetch(): Promise<KeySet | undefined> {
    this.#fetching ??= this.#refresh().finally(() => {
      this.#fetching = undefined;
    });
    return this.#fetching;
  }

  async #refresh(): Promise<KeySet | undefined> {
    try {
      const { text, lifetime = REFRESH_MS } = await fetchKeySet(this.#address, this.#stop);
      // Verified tokens are remembered for as long as the set is the same object.
      if (text !== this.#keys?.text) this.#keys = new KeySet(text);
      this.#refreshAt = this.#now() + Math.min(Math.max(lifetime, PAUSE_MS), REFRESH_MS);
      this.#waitFrom = this.#refreshAt + PAUSE_MS;
      this.#fetches.series('fetched').value++;
    } catch (error) {
      this.#refreshAt = this.#now() + (this.#keys === undefined ? FIRST_PAUSE_MS : PAUSE_MS);
      this.#mayLookAgainAt = this.#refreshAt;
      // While the issuer is failing, requests use the old keys and do not wait.
      this.#waitFrom = Number.POSITIVE_INFINITY;
      this.#fetches.series('failed').value++;
      if (!this.#stop.aborted) warn({ uri: redactUrl(this.#address.uri), reason: (error as Error).message });
    }
    return this.#keys;
  }
}
