// A cluster's CRDs may have fields that this release does not know, and any of them may be a protection. So the
// smallest part that holds one fails closed, and the rest of its resource is served.
import type { FieldPath } from '../api/schema.ts';
import type { Finding } from './conditions.ts';
import type { ResourceEntry } from './entry.ts';

/** In a path, it stands for each item of a list. */
export const EACH = -1;

export function isWithin(field: FieldPath, part: FieldPath): boolean {
  return part.every((step, depth) => (step === EACH ? typeof field[depth] === 'number' : field[depth] === step));
}

/** The unknown fields in one part of a resource, except those in smaller parts that fail closed by themselves. */
export function unknownIn(
  entry: ResourceEntry,
  part: FieldPath,
  except: FieldPath[] = [],
  reason = 'UnsupportedValue',
): Finding[] {
  return entry.unknown
    .filter(({ field }) => isWithin(field, part) && !except.some((smaller) => isWithin(field, smaller)))
    .map((fault) => ({ ...fault, reason }));
}

/** The unknown fields of a route outside its rules and parentRefs, which fail the whole route closed. */
export function unknownInRoute(route: ResourceEntry): Finding[] {
  const parts = ['rules', 'parentRefs'].map((list) => ['spec', list, EACH]);
  return unknownIn(route, [], parts);
}
