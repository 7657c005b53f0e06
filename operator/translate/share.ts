import { isObject } from '../api/schema.ts';

/**
 * Structural sharing: returns data equal to `next` that reuses each part of `previous` that is equal. A class instance
 * is never merged.
 */
export function share<Value>(previous: unknown, next: Value): Value {
  if (previous === next) return next;
  if (Array.isArray(previous) && Array.isArray(next)) {
    const items = next.map((item, index) => share(previous[index], item));
    return pick(previous, next, items, previous.length === next.length) as Value;
  }
  if (!isObject(previous) || !isObject(next) || Object.getPrototypeOf(next) !== Object.prototype) return next;
  const members = Object.entries(next).map(([key, value]) => [key, share(previous[key], value)] as const);
  const sameKeys =
    Object.keys(previous).length === members.length && members.every(([key]) => Object.hasOwn(previous, key));
  return pick(previous, next, Object.fromEntries(members), sameKeys) as Value;
}

/** `next` may be another function's result, whose identity is worth keeping too. */
function pick(previous: object, next: object, merged: object, sameShape: boolean): object {
  const equals = (other: object) => Object.entries(merged).every(([key, value]) => Reflect.get(other, key) === value);
  if (sameShape && equals(previous)) return previous;
  return equals(next) ? next : merged;
}
