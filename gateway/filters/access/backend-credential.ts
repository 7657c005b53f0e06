import type { AccessPolicy } from '../../config.ts';
import { toFieldValue } from '../../engine/field-text.ts';
import type { Filter } from '../../engine/filter.ts';
import { HeaderList } from '../../engine/headers.ts';
import type { Request } from '../../engine/message.ts';
import type { Route } from '../../engine/route.ts';
import { screenTrailers, spellingsOf } from '../forgery.ts';
import { isBarePreflight } from './preflight.ts';

type Credential = NonNullable<AccessPolicy['backendCredential']>;

/** A backend answers these with the request that it got. */
const ECHOING_METHOD = /^TRAC[EK]$/i;

const filters = new WeakMap<Credential, Filter>();

/** A Gateway's policy also covers other tenants' routes, whose backends must not be sent its secret. */
export function credentialOf({ access, config }: Route): Credential | undefined {
  return access?.backendCredential?.namespace === config.namespace ? access.backendCredential : undefined;
}

export function carriesCredential(request: Request): boolean {
  return request.hop.access !== 'preflight' && !isBarePreflight(request) && !ECHOING_METHOD.test(request.method);
}

function compile({ header, value }: Credential): Filter {
  const { fields } = new HeaderList().add(header, toFieldValue(value));
  const isReplaced = spellingsOf([header]);
  return (request, next) => {
    if (!carriesCredential(request)) return next(request);
    // A copy, as the cache and users' filters still hold the request, and read it when the response comes.
    const sent = request.clone();
    sent.headers.deleteWhere(isReplaced).fields.push(...fields);
    screenTrailers(sent, isReplaced);
    return next(sent);
  };
}

/** The last filter before a route's backends. It throws where no header can carry the credential. */
export function backendCredential(route: Route): Filter | undefined {
  const credential = credentialOf(route);
  if (credential === undefined) return undefined;
  const filter = filters.get(credential) ?? compile(credential);
  filters.set(credential, filter);
  return filter;
}
