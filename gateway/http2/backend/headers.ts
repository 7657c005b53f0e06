import type { OutgoingHttpHeaders } from 'node:http2';
import { HeaderList } from '../../engine/headers.ts';
import { roleOf } from '../../http1/names.ts';
import { NOT_SENT } from '../not-sent.ts';

/** Without it, Node refuses to send certain headers twice. Node 20 lacks it, and such a message then fails. */
export const REPEATS_ALLOWED = { strictSingleValueFields: false };

/** The end-to-end fields among Node's raw headers. Cookie crumbs are joined (RFC 9113 section 8.2.3). Throws a TypeError. */
export function fromRaw(raw: readonly string[]): HeaderList {
  const headers = new HeaderList();
  let cookie: string | undefined;
  for (let i = 0; i < raw.length; i += 2) {
    const name = raw[i] as string;
    const value = raw[i + 1] as string;
    if (name.startsWith(':')) continue;
    if (name === 'cookie') cookie = cookie === undefined ? value : `${cookie}; ${value}`;
    else if (name === 'content-length' || roleOf(name) === 'end-to-end') headers.add(name, value);
  }
  return cookie === undefined ? headers : headers.add('cookie', cookie);
}

/** Names and values in turn: those of `pseudo`, and then the fields that HTTP/2 may carry. */
export function toRaw(pseudo: string[], { fields }: HeaderList, length?: number): string[] {
  for (let i = 0; i < fields.length; i += 3) {
    if (!NOT_SENT.has(fields[i] as string)) pseudo.push(fields[i] as string, fields[i + 2] as string);
  }
  if (length !== undefined) pseudo.push('content-length', String(length));
  return pseudo;
}

export function asObject(raw: string[]): OutgoingHttpHeaders {
  const headers: Record<string, string | string[]> = Object.create(null);
  for (let i = 0; i < raw.length; i += 2) {
    const earlier = headers[raw[i] as string];
    const value = raw[i + 1] as string;
    if (typeof earlier === 'object') earlier.push(value);
    else headers[raw[i] as string] = earlier === undefined ? value : [earlier, value];
  }
  return headers;
}

const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
const TAKES_LISTS = major > 24 || (major === 24 && minor >= 7);

/** For a request. A list keeps its order, and spares two dictionaries. */
export function asHead(raw: string[]): OutgoingHttpHeaders {
  return TAKES_LISTS ? (raw as unknown as OutgoingHttpHeaders) : asObject(raw);
}
