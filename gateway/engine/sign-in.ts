import type { Connection } from './exchange.ts';
import type { HeaderList } from './headers.ts';

/**
 * What a request has to do with the sign-ins of its client's connection. It is settled before a hop begins, so that
 * none which the cache took for anonymous can reach a backend connection that was signed in meanwhile.
 */
export type SignIn =
  /** The connection has carried none so far. */
  | 'none'
  /** It has, so a backend may know who asks without any header. */
  | 'bound'
  /** The connection does not stand for this request: it is a proxy's, or the request is the gateway's own. */
  | 'detached';

/** The schemes that authenticate a connection and not a request (RFC 4559 section 6), also in a joined field. */
const CONNECTION_BOUND =
  /(?:^|,)\s*(?:ntlm(?:ssp|v[12])?|negotiate|nego2|negoex(?:tender)?|spnego|kerberos|gss-?(?:api|negotiate)|pku2u|msn|dpa)(?:[\s,]|$)/i;

export function isCredential(key: string | undefined): boolean {
  return key === 'authorization' || key === 'proxy-authorization';
}

export function carriesSignIn({ fields }: HeaderList): boolean {
  for (let i = 0; i < fields.length; i += 3)
    if (isCredential(fields[i]) && CONNECTION_BOUND.test(fields[i + 2] as string)) return true;
  return false;
}

/** Unset until the first sign-in, so that a process which sees none pays for no lookup. */
let signedIn: WeakSet<Connection> | undefined;

export function markSignedIn(connection: Connection): void {
  signedIn ??= new WeakSet();
  signedIn.add(connection);
}

export function hasSignedIn(connection: Connection): boolean {
  return signedIn?.has(connection) === true;
}
