import type { FilterConfig, HeaderChanges } from '../config.ts';
import { toFieldValue } from '../engine/field-text.ts';
import type { Filter } from '../engine/filter.ts';
import { HeaderList } from '../engine/headers.ts';
import type { Response } from '../engine/response.ts';
import { mapAnswer } from '../engine/response.ts';
import { screenTrailers, spellingsOf } from './forgery.ts';

/** These describe one connection, which other routes share, so only the codecs write them. */
const CONNECTION_FIELDS = [
  'connection',
  'content-length',
  'http2-settings',
  'keep-alive',
  'proxy-connection',
  'te',
  'transfer-encoding',
  'upgrade',
];

/** Leaves Host to `hostSetBy`. */
export function requestHeaderModifier(changes: HeaderChanges): Filter {
  const { dropped, added } = compileChanges(changes, [...CONNECTION_FIELDS, 'host']);
  // The backend may trust what is set or removed here, so the client's own value is removed in every spelling.
  const isDropped = dropped.length > 0 ? spellingsOf(dropped) : undefined;
  return (request, next) => {
    if (isDropped !== undefined) request.headers.deleteWhere(isDropped);
    screenTrailers(request, isDropped);
    request.headers.fields.push(...added.fields);
    return next(request);
  };
}

export function responseHeaderModifier(changes: HeaderChanges): Filter {
  const { dropped, added } = compileChanges(changes, CONNECTION_FIELDS);
  const isDropped = (key: string): boolean => dropped.includes(key);
  const change = (response: Response): Response => {
    if (dropped.length > 0) response.headers.deleteWhere(isDropped);
    response.headers.fields.push(...added.fields);
    return response;
  };
  return (request, next) => mapAnswer(next(request), change);
}

/** What these filters put on a request, apart from all that its client sent. */
export function headersSetBy(configs: FilterConfig[]): HeaderList {
  const headers = new HeaderList();
  for (const config of configs) {
    if (config.type !== 'RequestHeaderModifier') continue;
    const { dropped, added } = compileChanges(config, [...CONNECTION_FIELDS, 'host']);
    headers.deleteWhere(spellingsOf(dropped)).fields.push(...added.fields);
  }
  return headers;
}

/** A request has exactly one Host, so adding one sets it and removing it does nothing. */
export function hostSetBy({ set, add }: HeaderChanges): string | undefined {
  return [...set, ...add].find(({ name }) => name.toLowerCase() === 'host')?.value;
}

function compileChanges(
  { set, add, remove }: HeaderChanges,
  reserved: string[],
): { dropped: string[]; added: HeaderList } {
  const names = [...remove, ...set.map(({ name }) => name)].map((name) => name.toLowerCase());
  const added = new HeaderList();
  for (const { name, value } of [...set, ...add]) {
    if (!reserved.includes(name.toLowerCase())) added.add(name, toFieldValue(value));
  }
  return { dropped: names.filter((key) => !reserved.includes(key)), added };
}
