import { LRUCache } from 'lru-cache';
import type { JwtRules } from '../../../config.ts';
import { type Identity, newIdentity } from '../../../engine/identity.ts';
import type { AccessRefusal } from '../refusals.ts';
import type { KeySet, KeySource, Verification } from './key-set.ts';

const MAX_TOKEN_LENGTH = 16 * 1024;
/** The total length of the tokens that a process caches. Their parsed claims take a few times as much again. */
const MAX_REMEMBERED_CHARACTERS = 4 * 1024 * 1024;
const MAX_REMEMBERED_TOKENS = 10_000;
/** An issuer's clock may be ahead, and its tokens are used at once. Expiry gets no such grace. */
const NOT_BEFORE_GRACE_SECONDS = 5;
/** Tokens are cached by the last characters of their signature, which are quicker to look up than the whole. */
const TAIL_LENGTH = 24;

interface Verified {
  readonly token: string;
  readonly identity: Identity;
  /**
   * The version of the key set that verified it. Under another version it is verified again, as its key may be gone.
   */
  readonly version: number;
  readonly expiresAt: number;
}

const verified = new LRUCache<string, Verified>({
  max: MAX_REMEMBERED_TOKENS,
  maxSize: MAX_REMEMBERED_CHARACTERS,
  sizeCalculation: ({ token }) => token.length,
});

/** RFC 7519 section 4.1.3: a token that names its recipients is for those alone. */
function isFor(audiences: readonly string[], named: unknown): boolean {
  if (audiences.includes('*')) return true;
  if (named === undefined) return audiences.length === 0;
  return [named].flat().some((audience) => audiences.includes(audience as string));
}

let verifiers = 0;

/** Checks tokens for one policy. A token that it has seen before is answered without a promise. */
export class TokenVerifier {
  /** Keeps its tokens apart from those that other policies have verified. */
  readonly #prefix = `${verifiers++} `;
  readonly #policy: string;
  readonly #rules: JwtRules;
  readonly #source: KeySource;
  readonly #now: () => number;

  constructor(policy: string, rules: JwtRules, source: KeySource, now: () => number) {
    this.#policy = policy;
    this.#rules = rules;
    this.#source = source;
    this.#now = now;
  }

  verify(token: string): Identity | AccessRefusal | Promise<Identity | AccessRefusal> {
    const keys = this.#source.current();
    const known = verified.get(this.#nameOf(token));
    if (known?.token === token && known.version === keys?.version) {
      return this.#now() < known.expiresAt ? known.identity : 'token_expired';
    }
    if (token.length > MAX_TOKEN_LENGTH || token.split('.', 4).length !== 3) return 'token_invalid';
    // A copy, as the token itself may be a slice that keeps the request's whole head alive.
    return this.#verifyNew(Buffer.from(token, 'latin1').toString('latin1'), keys);
  }

  #nameOf(token: string): string {
    return this.#prefix + token.slice(-TAIL_LENGTH);
  }

  async #verifyNew(token: string, atHand: KeySet | undefined): Promise<Identity | AccessRefusal> {
    let keys = atHand ?? (await this.#source.load());
    if (keys === undefined) return 'jwks_unavailable';
    let verdict = await this.#check(token, keys);
    const newer = verdict === 'unknown_key' && atHand !== undefined ? await this.#source.lookAgain() : undefined;
    if (newer !== undefined && newer !== keys) {
      keys = newer;
      verdict = await this.#check(token, keys);
    }
    if (typeof verdict === 'string') return verdict === 'expired' ? 'token_expired' : 'token_invalid';

    if (!isFor(this.#rules.audiences, verdict.aud)) return 'token_for_others';
    if (verdict.exp === undefined && !this.#rules.allowNoExpiry) return 'token_without_expiry';
    const expiresAt = (verdict.exp ?? Number.POSITIVE_INFINITY) * 1000;
    if (this.#now() >= expiresAt) return 'token_expired';
    const identity = newIdentity(this.#policy, 'jwt', verdict);
    verified.set(this.#nameOf(token), { token, identity, version: keys.version, expiresAt });
    return identity;
  }

  #check(token: string, keys: KeySet): Promise<Verification> {
    return keys.verify(token, {
      issuer: this.#rules.issuer,
      currentDate: new Date(this.#now()),
      clockTolerance: NOT_BEFORE_GRACE_SECONDS,
    });
  }
}
