import type { HeaderList } from '../../../engine/headers.ts';
import { parseHttpDate } from './dates.ts';

/** Equal for two responses to one request only if their bytes are, given that one of them has a strong validator. */
export function versionOf(headers: HeaderList, length: number): string {
  const validator = headers.get('etag') ?? `\n${headers.get('last-modified') ?? ''}`;
  return `${length}\n${headers.get('content-encoding') ?? ''}\n${validator}`;
}

/** RFC 9110 section 8.8.1. A date is strong once the second that it names has passed (section 8.8.2.2). */
export function hasStrongValidator(headers: HeaderList, now: number): boolean {
  const etag = headers.get('etag');
  if (etag !== undefined) return etag !== '' && !/^W\//i.test(etag);
  const modified = parseHttpDate(headers.get('last-modified'), now);
  const date = parseHttpDate(headers.get('date'), now);
  return modified !== undefined && date !== undefined && date > modified;
}
