// A cluster's CRDs may have fields that this release has never heard of, and any of them may be a guard. So the
// smallest part that holds one is closed, and the rest of its resource is served.
import type { FieldPath } from '../api/schema.ts';
import type { Finding } from './conditions.ts';
import type { ResourceEntry } from './entry.ts';

/** In a path, it stands for each item of a list. */
export const EACH = -1;

export function isWithin(field: FieldPath, part: FieldPath): boolean {
  return part.every((step, depth) => (step === EACH ? typeof field[depth] === 'number' : field[depth] === step));
}

/** What we cannot make sense of in one part of a resource, leaving out the smaller parts that can fail by themselves. */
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

/** Those of a route that are in none of its rules or parent references, and so close all of it. */
export function unknownInRoute(route: ResourceEntry): Finding[] {
  const parts = ['rules', 'parentRefs'].map((list) => ['spec', list, EACH]);
  return unknownIn(route, [], parts);
}
