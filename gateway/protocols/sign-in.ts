import type { Connection } from '../engine/exchange.ts';
import type { HeaderList } from '../engine/headers.ts';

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
