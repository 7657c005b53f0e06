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
const DROPPED = ['proxy-connection', 'proxy-authenticate', 'proxy-authentication-info', 'http2-settings'];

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

/** Traffic repeats a few names, so each is turned into strings once and then found by the hash of its bytes. */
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
  const name = { bytes: new Uint8Array(buffer.subarray(start, end)), text, key, role: roleOf(key) };
  if (text.length <= MAX_REMEMBERED_LENGTH) remembered[slot] = name;
  return name;
}
