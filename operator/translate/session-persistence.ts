import type { SessionPersistence } from '../../gateway/config.ts';
import type { Spec } from '../api/kinds.ts';
import { parseDuration } from '../api/units.ts';

type SessionSpec = NonNullable<Spec<'BackendPolicy'>['sessionPersistence']>;

export function sessionPersistence({ cookie, header, absoluteTimeout }: SessionSpec): SessionPersistence {
  const timeout = parseDuration(absoluteTimeout ?? '');
  const lifetime = timeout ? { timeout } : {};
  if (header) return { type: 'Header', name: header.name, ...lifetime };
  return {
    type: 'Cookie',
    ...(cookie?.name && { name: cookie.name }),
    path: cookie?.path ?? '/',
    permanent: cookie?.lifetimeType === 'Permanent',
    ...lifetime,
  };
}
