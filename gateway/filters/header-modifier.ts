import type { HeaderChanges } from '../config.ts';
import { toFieldValue } from '../engine/field-text.ts';
import { type Filter, mapAnswer } from '../engine/filter.ts';
import { HeaderList } from '../engine/headers.ts';
import type { Response } from '../engine/message.ts';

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
  const modify = compileChanges(changes, [...CONNECTION_FIELDS, 'host']);
  return (request, next) => {
    modify(request.headers);
    return next(request);
  };
}

export function responseHeaderModifier(changes: HeaderChanges): Filter {
  const modify = compileChanges(changes, CONNECTION_FIELDS);
  const change = (response: Response): Response => {
    modify(response.headers);
    return response;
  };
  return (request, next) => mapAnswer(next(request), change);
}

/** A request has exactly one Host, so adding one sets it and removing it does nothing. */
export function hostSetBy({ set, add }: HeaderChanges): string | undefined {
  return [...set, ...add].find(({ name }) => name.toLowerCase() === 'host')?.value;
}

function compileChanges({ set, add, remove }: HeaderChanges, reserved: string[]): (headers: HeaderList) => void {
  const dropped = new Set([...remove, ...set.map(({ name }) => name)].map((name) => name.toLowerCase()));
  for (const name of reserved) dropped.delete(name);
  const isDropped = (key: string): boolean => dropped.has(key);
  const added = new HeaderList();
  for (const { name, value } of [...set, ...add]) {
    if (!reserved.includes(name.toLowerCase())) added.add(name, toFieldValue(value));
  }
  const fields = [...added];
  return (headers) => {
    if (dropped.size > 0) headers.deleteWhere(isDropped);
    for (const [name, value] of fields) headers.add(name, value);
  };
}
