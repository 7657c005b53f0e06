import type { PurgeTarget } from '../../config.ts';
import { parsePurge } from '../../filters/cache/purge.ts';

const MAX_LENGTH = 8192;
const EXPECTED = 'Send a JSON object with exactly one of "url", "prefix" and "tag"';

/** The target that a request's body names, or what is wrong with it. */
export function readPurgeRequest(body: unknown): PurgeTarget | string {
  if (typeof body !== 'object' || body === null || Array.isArray(body)) return EXPECTED;
  const { soft = false, ...named } = body as Record<string, unknown>;
  if (typeof soft !== 'boolean') return '"soft" must be true or false';
  const [entry, ...others] = Object.entries(named);
  if (entry === undefined || others.length > 0) return EXPECTED;
  const [field, value] = entry;
  if (field !== 'url' && field !== 'prefix' && field !== 'tag') return `${EXPECTED}, not ${JSON.stringify(field)}`;
  if (typeof value !== 'string' || value === '' || value.length > MAX_LENGTH) {
    return `"${field}" must be a string of 1 to ${MAX_LENGTH} characters`;
  }
  const target = { [field]: value, ...(soft && { soft }) } as PurgeTarget;
  try {
    parsePurge(target, undefined);
    return target;
  } catch (error) {
    return `"${field}": ${(error as Error).message}`;
  }
}
