import type { BasicAuth } from '../../gateway/config.ts';
import type { Spec } from '../api/kinds.ts';
import { quote } from '../api/schema.ts';
import { type Finding, failure, type Resolved } from './conditions.ts';
import { secretValues } from './secret.ts';
import type { World } from './world.ts';

const MAX_USERS = 10_000;
/** Each finding becomes a Kubernetes Event, so they are capped. */
const MAX_FINDINGS = 16;

/** A higher cost of bcrypt, or more rounds, would take the hashing thread several seconds for each check. */
const HASHES = [
  /^\$2[aby]\$(0[4-9]|1[0-4])\$[./A-Za-z0-9]{53}$/,
  /^\$(apr1|1)\$[^$\s]{1,8}\$[./A-Za-z0-9]{22}$/,
  /^\$[56]\$(rounds=[1-9]\d{3,5}\$)?[./A-Za-z0-9]{1,16}\$([./A-Za-z0-9]{43}){1,2}$/,
  /^\{S?SHA\}[A-Za-z0-9+/]{27,128}={0,2}$/,
  /^\{PLAIN\}.{1,256}$/,
  /^[./A-Za-z0-9]{13}$/,
];

/** A line may have a comment as a third field. */
function linesOf(file: Buffer): [place: string, user: string, hash: string][] {
  return new TextDecoder()
    .decode(file)
    .split(/\r\n?|\n/)
    .flatMap((line, index): [string, string, string][] => {
      const [user = '', hash = ''] = line.trim().split(':');
      return line.trim() === '' || user.startsWith('#') ? [] : [[`line ${index + 1}`, user, hash.trim()]];
    });
}

/**
 * An unusable entry admits nobody, and does not affect the other users. No message quotes a line, as it holds a hash.
 */
export function basicAuth(
  world: World,
  namespace: string,
  { secretRef: { name, key }, format, realm }: NonNullable<Spec<'AccessPolicy'>['basicAuth']>,
  unresolved: Finding[],
): Resolved<BasicAuth> {
  const field = ['spec', 'basicAuth', 'secretRef'];
  const { value: values, finding } = secretValues(world, namespace, name, [...field, 'name']);
  if (finding) return { finding };
  const file = values.get(key);
  if (format === 'Htpasswd' && file === undefined) {
    return failure([...field, 'key'], 'InvalidCredential', `Secret ${namespace}/${name} has no key ${quote(key)}`);
  }
  const entries =
    format === 'Map'
      ? [...values].map(([user, hash]) => [`the key ${quote(user)}`, user, hash.toString().trim()] as const)
      : linesOf(file as Buffer);
  const users = new Map<string, string>();
  let findings = 0;
  for (const [place, user, hash] of entries) {
    let why: string | undefined;
    if (user === '' || user.length > 253 || /\p{Cc}/u.test(user)) why = 'has no usable name';
    else if (!HASHES.some((form) => form.test(hash)))
      why = 'has no hash that htpasswd writes, or one that costs too much';
    else if (users.size === MAX_USERS) why = `is beyond a policy's ${MAX_USERS} users`;
    // As in nginx, the first line of a name counts.
    else if (!users.has(user)) users.set(user, hash);
    if (why === undefined || findings++ >= MAX_FINDINGS) continue;
    const message = `${place} of Secret ${namespace}/${name} ${why}, and admits nobody`;
    unresolved.push({ field: [...field, 'name'], reason: 'InvalidCredential', message });
  }
  return { value: { realm, users: [...users].map(([sub, digest]) => ({ sub, digest })) } };
}
