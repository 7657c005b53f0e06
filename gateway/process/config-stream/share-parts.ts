import { LRUCache } from 'lru-cache';

/** Measured as JSON. Evicting a part is harmless: it is just not shared with later routes. */
const MAX_REMEMBERED_CHARACTERS = 1 << 20;
/** The fields in which routes tend to be alike. */
const OFTEN_EQUAL = new Set(['filters', 'backends', 'policies']);

const known = new LRUCache<string, object>({
  maxSize: MAX_REMEMBERED_CHARACTERS,
  sizeCalculation: (_part, text) => text.length,
});

/** For plain JSON, in place: an object that is built up afterwards is larger than one that was parsed. */
function replaceParts(whole: object, replace: (part: object, key: string) => object): void {
  for (const [key, part] of Object.entries(whole)) {
    if (typeof part === 'object' && part !== null) Reflect.set(whole, key, replace(part, key));
  }
}

function shared(part: object): object {
  const text = JSON.stringify(part);
  const found = known.get(text);
  if (found !== undefined) return found;
  replaceParts(part, shared);
  known.set(text, part);
  return part;
}

/**
 * Interns the parts of a route that other routes also have. Parsing JSON gives each route its own copy of each policy,
 * and whatever is compiled from a policy is cached by object identity.
 */
export function shareParts<Route extends object>(route: Route): Route {
  replaceParts(route, (part, key) => {
    const isEmptyList = Array.isArray(part) && part.length === 0;
    return isEmptyList || OFTEN_EQUAL.has(key) ? shared(part) : shareParts(part);
  });
  return route;
}
