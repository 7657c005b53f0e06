import { hash } from 'node:crypto';

/** Of balances and slots. The version covers the keys and their values; records/layout.ts describes them. */
export const KEY_PREFIX = 'hopgate:rl:v1:';
export const MAX_BUCKET_KEY_LENGTH = 128;

/** Every key that a bucket can have. */
export const BUCKET_KEY = /^[\w.:/@%,!~#*+-]{1,512}$/;

const PLAIN = /^[\w.:/@-]+$/;
const NOT_PLAIN = /[^\w.:/@-]/g;
const MISSING = '!';
const EMPTY = '~';

function escapeUnit(character: string): string {
  const hex = character.charCodeAt(0).toString(16).toUpperCase();
  return hex.length > 2 ? `%u${hex.padStart(4, '0')}` : `%${hex.padStart(2, '0')}`;
}

function spell(value: string | undefined): string {
  if (value === undefined) return MISSING;
  if (PLAIN.test(value)) return value;
  return value === '' ? EMPTY : value.replace(NOT_PLAIN, escapeUnit);
}

function digest(values: readonly (string | undefined)[]): string {
  return `#${hash('sha256', JSON.stringify(values), 'base64url')}`;
}

/** Names a bucket within its descriptor. Different values give different keys, and no key is empty. */
export function bucketKey(id: string, values: readonly (string | undefined)[], secret: boolean): string {
  if (values.length === 0) return id;
  if (secret) return digest(values);
  let key = '';
  for (const value of values) {
    if (value !== undefined && value.length > MAX_BUCKET_KEY_LENGTH) return digest(values);
    key = key === '' ? spell(value) : `${key},${spell(value)}`;
  }
  return key.length > MAX_BUCKET_KEY_LENGTH ? digest(values) : key;
}

/**
 * The key for a caller from a namespace that the descriptor does not trust. Values are escaped, so none can contain the
 * `+`.
 */
export function foreignKey(namespace: string, key: string): string {
  return `${namespace}+${key}`;
}

/** The parts of a `foreignKey`. Any other key has no namespace. */
export function splitKey(whole: string): { namespace: string | undefined; key: string } {
  const at = whole.indexOf('+');
  return { namespace: at === -1 ? undefined : whole.slice(0, at), key: whole.slice(at + 1) };
}

export function isDigest(key: string): boolean {
  return /^#[\w-]{43}$/.test(key);
}

/** The values that `bucketKey` was given, for a key that is no digest. */
export function valuesIn(key: string): (string | undefined)[] {
  const restore = (_: string, wide?: string, narrow = ''): string =>
    String.fromCharCode(Number.parseInt(wide ?? narrow, 16));
  return key.split(',').map((text) => {
    if (text === MISSING) return undefined;
    return text === EMPTY ? '' : text.replace(/%u(.{4})|%(..)/g, restore);
  });
}

/** Shared by the keys of one tier that found no room. Escaping keeps any value from spelling it. */
export function overflowKey(tier: number): string {
  return `*${tier}`;
}

export function isOverflowKey(key: string): boolean {
  return key.charCodeAt(0) === 0x2a;
}

/** The braces make a Cluster place buckets by their entries' values, so one tenant's buckets share a slot. */
export function redisKey(id: string, key: string): string {
  return `${redisKeyStart(id)}${key}}`;
}

/** What all keys of a descriptor begin with. */
export function redisKeyStart(id: string): string {
  return `${KEY_PREFIX}${id}:{`;
}

/** Who holds the slots of a `concurrent` bucket, or has streams on a paced one. */
export function slotsKeyStart(id: string): string {
  return redisKeyStart(`slots:${id}`);
}

export function slotsKey(id: string, key: string): string {
  return `${slotsKeyStart(id)}${key}}`;
}
