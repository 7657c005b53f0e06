import { intern } from '../../engine/headers.ts';

/** What a field means to the codec. `hop` is dropped unread; `end-to-end` is none of its business. */
export type Role =
  | 'end-to-end'
  | 'hop'
  | 'host'
  | 'content-length'
  | 'transfer-encoding'
  | 'connection'
  | 'keep-alive'
  | 'upgrade'
  | 'expect'
  | 'te';

export interface FieldName {
  readonly bytes: Uint8Array;
  readonly text: string;
  readonly key: string;
  readonly role: Role;
  /** The name and its colon, four bytes at a time; the last four overlap those before. None where they are fewer. */
  readonly words: readonly number[];
  readonly slot: number;
  /** Of the name that last came after it. */
  nextSlot: number;
}

const OWN_ROLE: readonly Role[] = [
  'host',
  'content-length',
  'transfer-encoding',
  'connection',
  'keep-alive',
  'upgrade',
  'expect',
  'te',
];
const DROPPED = [
  'proxy-connection',
  'proxy-authorization',
  'proxy-authenticate',
  'proxy-authentication-info',
  'http2-settings',
];

const ROLES = new Map<string, Role>([
  ...OWN_ROLE.map((role) => [role, role] as const),
  ...DROPPED.map((key) => [key, 'hop'] as const),
]);

export function roleOf(key: string): Role {
  return ROLES.get(key) ?? 'end-to-end';
}

const SLOTS = 2048;
const MAX_REMEMBERED_LENGTH = 64;
const remembered: (FieldName | undefined)[] = new Array(SLOTS).fill(undefined);

/** Traffic repeats a few names, so each is turned into strings once and then found by the hash of its bytes. A colon is at `end`. */
export function nameAt(buffer: Buffer, start: number, end: number, hash: number): FieldName {
  const slot = (hash ^ (hash >>> 11)) & (SLOTS - 1);
  const known = remembered[slot];
  if (known !== undefined && known.bytes.length === end - start) {
    const { bytes } = known;
    let at = start;
    while (at < end && buffer[at] === bytes[at - start]) at++;
    if (at === end) return known;
  }
  const text = intern(buffer.toString('latin1', start, end));
  const key = intern(text.toLowerCase());
  const bytes = new Uint8Array(buffer.subarray(start, end));
  const isShort = text.length <= MAX_REMEMBERED_LENGTH;
  const words: number[] = [];
  if (isShort && text.length >= 3)
    for (let at = start; at <= end; at += 4) words.push(buffer.readInt32LE(Math.min(at, end - 3)));
  const name = { bytes, text, key, role: roleOf(key), words, slot, nextSlot: 0 };
  if (isShort) remembered[slot] = name;
  return name;
}

/** The name that followed `previous` the last time, if it and its colon are at `start` again. Peers keep to their order. */
export function nameAfter(previous: FieldName, view: DataView, start: number, end: number): FieldName | undefined {
  const guess = remembered[previous.nextSlot];
  if (guess === undefined) return undefined;
  const { words } = guess;
  const last = start + guess.text.length - 3;
  if (last < start || last + 4 > end) return undefined;
  for (let i = 0; i < words.length; i++)
    if (view.getInt32(Math.min(start + 4 * i, last), true) !== words[i]) return undefined;
  return guess;
}
