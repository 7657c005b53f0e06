import { createHash } from 'node:crypto';
import type { AccessPolicy } from '../../gateway/config.ts';
import type { Spec } from '../api/kinds.ts';
import { SECRET_KEY } from '../api/scalars.ts';
import { type FieldPath, quote } from '../api/schema.ts';
import type { Finding } from './conditions.ts';
import { asHeaderValue, secretValues } from './secret.ts';
import type { World } from './world.ts';

const MAX_KEYS = 10_000;
const MAX_CLIENT_ID = 253;
/** Each finding becomes a Kubernetes Event, so they are capped. */
const MAX_FINDINGS = 16;

interface Holder {
  sub: string;
  /** How messages name it. */
  place: string;
  field: FieldPath;
}

/** An unusable key or Secret admits nobody, and does not affect the other keys. */
export function apiKeys(
  world: World,
  namespace: string,
  spec: NonNullable<Spec<'AccessPolicy'>['apiKeys']>,
  unresolved: Finding[],
): NonNullable<AccessPolicy['apiKeys']> {
  const holders = new Map<string, Holder>();
  const ambiguous = new Set<string>();
  let findings = 0;
  const refuse = (field: FieldPath, message: string) => {
    if (findings++ < MAX_FINDINGS) unresolved.push({ field, reason: 'InvalidApiKey', message });
  };
  const add = (holder: Holder, value: Buffer) => {
    const { sub, place, field } = holder;
    if (sub.length > MAX_CLIENT_ID || !SECRET_KEY.test(sub))
      return refuse(field, `${place} must be named with at most ${MAX_CLIENT_ID} letters, digits, "-", "_" and "."`);
    const key = asHeaderValue(value);
    if (typeof key === 'string') return refuse(field, `${place} ${key}, and admits nobody`);
    const digest = createHash('sha256').update(key).digest('hex');
    const first = holders.get(digest);
    if (first === undefined) {
      if (holders.size < MAX_KEYS) holders.set(digest, holder);
      else refuse(field, `${place} is beyond a policy's ${MAX_KEYS} keys, and admits nobody`);
    } else if (first.sub !== sub) {
      // Either client could spend the other's quota, and deleting one of the two would revoke nothing.
      ambiguous.add(digest);
      refuse(field, `${place} has the same value as ${first.place}, so neither is admitted`);
    }
  };

  for (const [index, { name }] of (spec.secretRefs ?? []).entries()) {
    const field = ['spec', 'apiKeys', 'secretRefs', index, 'name'];
    const { value: values = [], finding } = secretValues(world, namespace, name, field);
    if (finding) unresolved.push(finding);
    for (const [sub, value] of values)
      add({ sub, place: `the key ${quote(sub)} of Secret ${namespace}/${name}`, field }, value);
  }
  const keys = [...holders].flatMap(([digest, { sub }]) => (ambiguous.has(digest) ? [] : { sub, digest }));
  return { header: spec.header.toLowerCase(), keys, ...(spec.issued && { issued: true }) };
}
