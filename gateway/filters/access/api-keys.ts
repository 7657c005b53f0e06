import { hash } from 'node:crypto';
import { type Identity, newIdentity } from '../../engine/identity.ts';

/** One policy's API keys, of which it knows only digests. */
export class ApiKeys {
  readonly #byDigest: Map<string, Identity>;
  /**
   * Caches the valid keys that clients have sent, to spare later requests the hash. It has at most one entry for each
   * digest.
   */
  readonly #presented = new Map<string, Identity>();

  constructor(policy: string, keys: readonly { sub: string; digest: string }[]) {
    this.#byDigest = new Map(keys.map(({ sub, digest }) => [digest, newIdentity(policy, 'api_key', { sub })]));
  }

  /** `key` holds one character for each byte, as a header does. */
  find(key: string): Identity | undefined {
    const known = this.#presented.get(key);
    if (known !== undefined) return known;
    const bytes = Buffer.from(key, 'latin1');
    const identity = this.#byDigest.get(hash('sha256', bytes));
    // A copy, as the key itself may be a slice that keeps the request's whole head alive.
    if (identity !== undefined) this.#presented.set(bytes.toString('latin1'), identity);
    return identity;
  }
}
