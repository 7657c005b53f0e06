import type { BackendCredentials } from '../../config.ts';
import type { Filter } from '../../engine/filter.ts';

/** The last filter before a backend whose policy has credentials. */
export function credentialFilter(_credentials: BackendCredentials): Filter {
  return (request, next) => next(request);
}
