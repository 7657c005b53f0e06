export const REDACTED = 'REDACTED';

/** Anywhere in a name. It covers the signed URLs of S3, CloudFront, Cloud Storage, Azure and Akamai, and OAuth. */
const SECRET_PART =
  /signature|token|secret|passw|credential|auth(?!or(?!i))|session|assertion|hmac|jwt|saml|accessid|hdnt[sl]/;
/** Too short to look for inside other words. */
const SECRET_WORD = /key(?:id)?(?![a-z])|(?<![a-z])(?:sig|sign|code|pass|pwd|otp|sid|md5|hash|policy|ticket)(?![a-z])/;
/** No more is ever recorded, and a client could fill the rest with thousands of parameters to scan. */
const MAX_QUERY = 2048;
const ESCAPE = /%(?:25)*([0-7][0-9a-f])/g;
const PARAMETERS = /([?#])([^#]*)/g;
const USER_INFO = /^((?:[a-z][a-z0-9+.-]*:)?\/\/)[^/?#]*@/i;

const configured = new Set(
  (process.env.HOPGATE_REDACT_QUERY ?? '')
    .split(',')
    .map((name) => name.trim().toLowerCase())
    .filter((name) => name !== ''),
);

export function isSecretName(lowerCaseName: string): boolean {
  return SECRET_PART.test(lowerCaseName) || SECRET_WORD.test(lowerCaseName);
}

/** A query, with or without its `?`, with the values of parameters that may grant access replaced. */
export function redactQuery(query: string, extraNames: ReadonlySet<string> = configured): string {
  if (!query.includes('=')) return query;
  const start = query.startsWith('?') ? '?' : '';
  const pairs = query.slice(start.length, MAX_QUERY).split('&');
  return start + pairs.map((pair) => redactPair(pair, extraNames)).join('&');
}

function redactPair(pair: string, extraNames: ReadonlySet<string>): string {
  const equals = pair.indexOf('=');
  if (equals === -1) return pair;
  const plain = pair.toLowerCase().replace(ESCAPE, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  // Up to the last `=`, so that a value which holds a signed URL, or more parameters after a `;`, goes as a whole.
  const names = plain.slice(0, plain.lastIndexOf('=')).toLowerCase();
  const secret = isSecretName(names) || extraNames.has('*') || extraNames.has(names.split('=', 1)[0] as string);
  return secret ? `${pair.slice(0, equals)}=${REDACTED}` : pair;
}

/** Any URL or reference, without its user name and password, or secret parameters in its query or fragment. */
export function redactUrl(url: string): string {
  return url
    .replace(USER_INFO, `$1${REDACTED}:${REDACTED}@`)
    .replace(PARAMETERS, (_, mark, rest) => mark + redactQuery(rest));
}
