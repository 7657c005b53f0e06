import { createHmac, randomBytes } from 'node:crypto';
import type { BucketUsage, RateLimitEntry, RateLimitPolicy } from '../../../config.ts';
import { isDigest, isOverflowKey } from '../../../filters/rate-limit/keys.ts';
import { isSecretName, redactQuery } from '../../../services/telemetry/redact.ts';

/** A plain digest would let a weak key be guessed. With this, a mark only tells one bucket from another. */
const SALT = randomBytes(16);

/** A value may be a path or a URL, with a signed query, a session's parameter or a password. */
const URL_SECRETS = /\?|[;#].*=|\/\/.*@/s;

function mark(value: string): string {
  return `(hidden ${createHmac('sha256', SALT).update(value).digest('hex').slice(0, 6)})`;
}

/** Wider than the limiter's own test, which cannot change without moving buckets to other keys. */
function mayBeCredential({ key, source }: RateLimitEntry, credentialHeaders: readonly string[]): boolean {
  if (source.type === 'remoteAddress') return false;
  if (source.type === 'queryParam' && redactQuery(`${source.name}=`) !== `${source.name}=`) return true;
  const operators = source.type === 'format' ? source.format.filter((part) => typeof part === 'object') : [];
  const read = 'name' in source ? [source.name] : operators.flatMap(({ argument }) => argument?.split('?') ?? []);
  // A claim is what a credential was found to stand for, whatever its entry is called.
  const names = [...read, ...(source.type === 'claim' ? [] : [key])].map((name) => name.toLowerCase());
  return names.some((name) => isSecretName(name) || credentialHeaders.includes(name));
}

/** A bucket's entries as text, with nothing in it that may be a credential. */
export function describeBucket(
  { key, entries }: BucketUsage,
  policy: RateLimitPolicy,
  credentialHeaders: readonly string[],
): string {
  if (isOverflowKey(key)) return '(all that found no room)';
  if (isDigest(key)) return `${policy.entries.map((entry) => entry.key).join(', ')}=${mark(key)}`;
  const parts = policy.entries.map((entry) => {
    const value = entries[entry.key];
    if (typeof value !== 'string') return `${entry.key}=(missing)`;
    const isHidden = mayBeCredential(entry, credentialHeaders) || URL_SECRETS.test(value);
    return `${entry.key}=${isHidden ? mark(value) : value}`;
  });
  return parts.join(', ');
}
