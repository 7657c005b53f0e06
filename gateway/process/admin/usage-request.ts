import type { UsageQuery } from '../../config.ts';

const EXPECTED = 'Send a JSON object with "policy", and optionally "entries" or "key", and "reset"';

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Parses a request's body into a query, or returns what is wrong with it. */
export function readUsageRequest(body: unknown): UsageQuery | string {
  if (!isObject(body)) return EXPECTED;
  const { policy, entries, key, reset, ...others } = body;
  const [unknown] = Object.keys(others);
  if (unknown !== undefined) return `${EXPECTED}, not ${JSON.stringify(unknown)}`;
  if (typeof policy !== 'string' || !/^[^/]+\/[^/]+$/.test(policy)) return '"policy" must be NAMESPACE/NAME';
  const hasTexts = isObject(entries) && Object.values(entries).every((value) => typeof value === 'string');
  if (entries !== undefined && !hasTexts) return '"entries" must be an object of strings';
  if (key !== undefined && (typeof key !== 'string' || !/^[^\s{}]{1,512}$/.test(key)))
    return '"key" must be a key from a listing';
  if (entries !== undefined && key !== undefined) return 'Send "entries" or "key", not both';
  return reset === undefined || typeof reset === 'boolean'
    ? (body as unknown as UsageQuery)
    : '"reset" must be true or false';
}
