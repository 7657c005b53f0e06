import type { SessionPersistence } from '../../gateway/config.ts';
import type { Spec } from '../api/kinds.ts';
import type { Fault, FieldPath, Schema } from '../api/schema.ts';
import { POLICY_SCHEMAS } from '../api/schemas.generated.ts';
import { parseDuration } from '../api/units.ts';
import { validate } from '../api/validate.ts';
import { fields } from './entry.ts';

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

const SCHEMA = POLICY_SCHEMAS.BackendPolicy?.properties?.sessionPersistence as Schema;
const HEADER_OF_OLDER_CRDS = 'Hopgate-Session';

/**
 * A rule's `sessionPersistence`, validated as a BackendPolicy's is. Before 1.7 the Gateway API had `sessionName` and
 * `cookieConfig`.
 */
export function ruleSessions(
  given: Record<string, unknown>,
  field: FieldPath,
  faults: Fault[],
): SessionPersistence | undefined {
  const { sessionName: name, cookieConfig, ...rest } = given;
  const older =
    rest.type === 'Header'
      ? { header: { name: name ?? HEADER_OF_OLDER_CRDS } }
      : (name ?? cookieConfig) !== undefined && { cookie: { name, ...fields(cookieConfig) } };
  const judged = validate(SCHEMA, { ...older, ...rest });
  faults.push(...judged.faults.map((fault) => ({ ...fault, field: [...field, ...fault.field] })));
  return judged.faults.length > 0 ? undefined : sessionPersistence(judged.value as SessionSpec);
}
