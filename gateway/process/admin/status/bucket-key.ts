import { createHmac, randomBytes } from 'node:crypto';
import type { BucketUsage, Operator, RateLimitEntry } from '../../../config.ts';
import { isDigest, isOverflowKey, splitKey } from '../../../filters/rate-limit/keys.ts';
import { isSecretName } from '../../../services/telemetry/redact.ts';

/** A plain digest would let a weak key be guessed. With this, a mark only tells one bucket from another. */
const SALT = randomBytes(16);

/** Parameters, a URL's password, a scheme with its credentials, a JWT, an API key, or a long run as random text has. */
const LOOKS_SECRET = /[?;#=]|\/\/.*@|\b(?:bearer|basic) |\beyJ|\b(?:hg|sk)[_-][\w-]{12}|[a-z\d]{24}/is;
const PUBLIC_OPERATORS = ['PROTOCOL', 'START_TIME', 'ROUTE_NAME', 'DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT'];

function mark(value: string): string {
  return `(hidden ${createHmac('sha256', SALT).update(value).digest('hex').slice(0, 6)})`;
}

/** Only the sources that are named here are shown: no query parameter, cookie, filter's state or field of a body. */
export function isShown({ key, source }: RateLimitEntry, credentialHeaders: readonly string[]): boolean {
  const isPlain = (name: string): boolean => !isSecretName(name.toLowerCase());
  const isPlainHeader = (name: string): boolean =>
    isPlain(name) && !/cookie|query|args/i.test(name) && !credentialHeaders.includes(name.toLowerCase());
  const isPublic = ({ name, argument = '' }: Operator): boolean => {
    if (name === 'REQ') return argument.split('?').every(isPlainHeader);
    return name === 'REQ_JSON' ? argument === 'model' : PUBLIC_OPERATORS.includes(name);
  };
  switch (source.type) {
    case 'remoteAddress':
      return true;
    // A claim is what a credential was found to stand for, whatever its entry is called.
    case 'claim':
      return isPlain(source.name);
    case 'value':
      return isPlain(key);
    case 'header':
      return isPlain(key) && isPlainHeader(source.name);
    case 'format':
      return isPlain(key) && source.format.every((part) => typeof part === 'string' || isPublic(part));
    default:
      return false;
  }
}

/** A bucket's entries as text, with nothing in it that may be a credential. */
export function describeBucket(
  bucket: Pick<BucketUsage, 'key' | 'entries'>,
  sources: readonly RateLimitEntry[],
  credentialHeaders: readonly string[],
): string {
  const { namespace, key } = splitKey(bucket.key);
  if (isOverflowKey(key)) return '(all that found no room)';
  const describe = (entry: RateLimitEntry): string => {
    const value = bucket.entries[entry.key];
    if (typeof value !== 'string') return `${entry.key}=(missing)`;
    const isHidden = !isShown(entry, credentialHeaders) || (entry.source.type !== 'claim' && LOOKS_SECRET.test(value));
    return `${entry.key}=${isHidden ? mark(value) : value}`;
  };
  const text = isDigest(key)
    ? `${sources.map((entry) => entry.key).join(', ')}=${mark(key)}`
    : sources.map(describe).join(', ');
  return namespace === undefined ? text : `${text} (of ${namespace})`;
}
