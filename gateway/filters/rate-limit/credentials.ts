/** The schemes whose usual spelling is not a capital and small letters. */
const SPELLINGS = ['DPoP', 'NTLM', 'OAuth', 'ApiKey', 'Api-Key', 'JWT', 'HMAC', 'SharedKey', 'AWS', 'AWS4-HMAC-SHA256'];
const BY_LOWER_CASE = new Map(SPELLINGS.map((scheme) => [scheme.toLowerCase(), scheme]));
const SCHEME_AND_REST = /^([A-Za-z][\w-]*)[ \t]+(.*)$/;
const BASE_64 = /^[A-Za-z0-9+/]+={0,2}$/;

/**
 * Normalises an Authorization value, so that one credential has one bucket. A scheme has no case and any number of
 * spaces after it (RFC 9110 section 11.4), and Base64 has several spellings of its last bytes.
 */
export function usualCredentials(value: string): string {
  const [, written, rest = ''] = SCHEME_AND_REST.exec(value) ?? [];
  if (written === undefined) return value;
  const lower = written.toLowerCase();
  const scheme = BY_LOWER_CASE.get(lower) ?? lower.charAt(0).toUpperCase() + lower.slice(1);
  const isBasic = scheme === 'Basic' && BASE_64.test(rest);
  return `${scheme} ${isBasic ? Buffer.from(rest, 'base64').toString('base64') : rest}`;
}
