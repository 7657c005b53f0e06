import type { HeaderCredential } from '../../config.ts';
import { toFieldValue } from '../../engine/field-text.ts';
import type { Request } from '../../engine/request.ts';
import type { Route } from '../../engine/route.ts';
import { isBarePreflight } from '../access/preflight.ts';
import { screenTrailers, spellingsOf } from '../forgery.ts';

/** A backend answers these with the request that it got. */
const ECHOING_METHOD = /^TRAC[EK]$/i;

const spellings = new WeakMap<HeaderCredential, (key: string) => boolean>();

/** A Gateway's policy also covers other tenants' routes, whose backends must not be sent its secret. */
export function accessCredentialOf({ access, config }: Route): HeaderCredential | undefined {
  return access?.backendCredential?.namespace === config.namespace ? access.backendCredential : undefined;
}

export function carriesCredential(request: Request): boolean {
  return request.hop.access !== 'preflight' && !isBarePreflight(request) && !ECHOING_METHOD.test(request.method);
}

/** Sets the credential, and removes every spelling of its header that the client sent, in the trailers too. */
export function addCredential(request: Request, credential: HeaderCredential): void {
  const isReplaced = spellings.get(credential) ?? spellingsOf([credential.header]);
  spellings.set(credential, isReplaced);
  request.headers.deleteWhere(isReplaced).add(credential.header, toFieldValue(credential.value));
  screenTrailers(request, isReplaced);
}
