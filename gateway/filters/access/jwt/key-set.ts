import type { CryptoKey, JSONWebKeySet, JWTPayload, JWTVerifyGetKey, JWTVerifyOptions } from 'jose';

/** A token without a `kid` is tried against this many of the keys that suit its algorithm. */
const MAX_CANDIDATES = 8;

/** `unknown_key`: a newer set might verify it. */
export type Verification = JWTPayload | 'invalid' | 'expired' | 'unknown_key';

/** Where a policy's keys come from. */
export interface KeySource {
  /** The keys to use, unless `load` must be waited for first. */
  current(): KeySet | undefined;
  /** Undefined if no fetch has ever succeeded. It does not reject. */
  load(): Promise<KeySet | undefined>;
  /** As `load`, but it refetches, for a token whose key is not in `current`. */
  lookAgain(): Promise<KeySet | undefined>;
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Issuers list the uses of the whole pair, and Web Crypto refuses a public key that claims to sign. */
function forVerifying(key: Record<string, unknown>): Record<string, unknown> {
  return Array.isArray(key.key_ops) && key.key_ops.includes('verify') ? { ...key, key_ops: ['verify'] } : key;
}

function parse(text: string): JSONWebKeySet {
  let set: unknown;
  try {
    set = JSON.parse(text);
  } catch {
    // The parser's own message quotes the text, which is not for the log.
    throw new Error('The key set is not JSON');
  }
  if (isObject(set) && Array.isArray(set.keys) && set.keys.every(isObject)) return { keys: set.keys.map(forVerifying) };
  throw new Error('The key set has no list of objects named "keys"');
}

/** Loaded by the first token, so that a gateway without any does not spend its start on it. */
let jose: Promise<typeof import('jose')> | undefined;
let versions = 0;

/** One version of an issuer's public keys. It is its own source, as a set that is written in a policy never changes. */
export class KeySet implements KeySource {
  /** Unique within the process. */
  readonly version: number = versions++;
  readonly text: string;
  readonly #set: JSONWebKeySet;
  #lookUp: JWTVerifyGetKey | undefined;

  /** Throws where the text is no key set. */
  constructor(text: string) {
    this.text = text;
    this.#set = parse(text);
  }

  current(): KeySet {
    return this;
  }

  async load(): Promise<KeySet> {
    return this;
  }

  async lookAgain(): Promise<KeySet> {
    return this;
  }

  /** jose's sets refuse `none` and every HMAC algorithm, and give a key only for the algorithms of its type. */
  async verify(token: string, options: JWTVerifyOptions): Promise<Verification> {
    jose ??= import('jose');
    const { createLocalJWKSet, decodeProtectedHeader, errors, jwtVerify } = await jose;

    async function verifyWith(lookUp: JWTVerifyGetKey): Promise<Verification> {
      try {
        return (await jwtVerify(token, lookUp, options)).payload;
      } catch (error) {
        if (error instanceof errors.JWTExpired) return 'expired';
        if (error instanceof errors.JWKSNoMatchingKey) return 'unknown_key';
        if (error instanceof errors.JWKSMultipleMatchingKeys) return verifyWithAny(error);
        const namesNoKey =
          error instanceof errors.JWSSignatureVerificationFailed && decodeProtectedHeader(token).kid === undefined;
        return namesNoKey ? 'unknown_key' : 'invalid';
      }
    }

    async function verifyWithAny(candidates: AsyncIterable<CryptoKey>): Promise<Verification> {
      let tried = 0;
      for await (const key of candidates) {
        const verdict = await verifyWith(() => key);
        if (verdict !== 'invalid' && verdict !== 'unknown_key') return verdict;
        if (++tried === MAX_CANDIDATES) break;
      }
      return 'unknown_key';
    }

    this.#lookUp ??= createLocalJWKSet(this.#set);
    return verifyWith(this.#lookUp);
  }
}
