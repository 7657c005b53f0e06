// A session as a client holds it: `hg1.ISSUER.SCOPE.BEGAN.ENDPOINT.SIGNATURE`. The issuer tells this Gateway's from
// another's, and the scope one backend's from another's, so that several can share a cookie.
import { timingSafeEqual } from 'node:crypto';
import { sign } from '../../upstream/session-key.ts';

export const TOKEN_START = 'hg1.';
const SEPARATOR = '~';
const SIGNATURE_LENGTH = 22;
/** Past this a client loses its oldest session of that name. */
const MAX_TOKENS = 16;
const TOKEN = /^hg1\.[\w-]{6}\.[\w-]{8}\.([0-9a-z]{1,10})\.([\w-]{12})\.([\w-]{22})$/;

/** How the tokens that are signed with that key begin. */
export function issuerOf(key: string): string {
  return `${TOKEN_START}${sign(key, 'issuer', 6)}.`;
}

/** Writes and reads the tokens of one scope. */
export class Tokens {
  readonly #key: string;
  readonly #issuer: string;
  readonly #start: string;

  constructor(key: string, scope: string) {
    this.#key = key;
    this.#issuer = issuerOf(key);
    this.#start = `${this.#issuer}${sign(key, `scope ${scope}`, 8)}.`;
  }

  /** `values` are all that the client sent under the session's name. `began` is in epoch milliseconds. */
  read(values: readonly string[]): { endpoint: string; began: number } | undefined {
    const token = tokensIn(values).find((each) => each.startsWith(this.#start)) ?? '';
    const [, began = '', endpoint = '', signature] = TOKEN.exec(token) ?? [];
    if (signature === undefined) return undefined;
    const right = this.#sign(token.slice(0, -SIGNATURE_LENGTH));
    if (!timingSafeEqual(Buffer.from(signature), Buffer.from(right))) return undefined;
    return { endpoint, began: Number.parseInt(began, 36) };
  }

  /** The new value, which keeps the client's sessions of other scopes. */
  write(values: readonly string[], endpoint: string, now: number): string {
    const signed = `${this.#start}${Math.floor(now).toString(36)}.${endpoint}.`;
    const others = tokensIn(values).filter(
      (token) => token.startsWith(this.#issuer) && !token.startsWith(this.#start) && TOKEN.test(token),
    );
    return [signed + this.#sign(signed), ...new Set(others)].slice(0, MAX_TOKENS).join(SEPARATOR);
  }

  #sign(text: string): string {
    return sign(this.#key, `session ${text}`, SIGNATURE_LENGTH);
  }
}

function tokensIn(values: readonly string[]): string[] {
  return values.flatMap((value) => value.split(SEPARATOR, MAX_TOKENS));
}
