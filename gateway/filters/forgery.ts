// Header spoofing: a client may send a header that a backend trusts under another spelling, or in the trailers.
import { isStream } from '../engine/body.ts';
import type { Filter } from '../engine/filter.ts';
import type { Request } from '../engine/request.ts';
import { HeldBody } from '../services/memory/held-body.ts';

/** It is given names in lower case. */
export type NameTest = (key: string) => boolean;

/** Frameworks in the CGI tradition turn `-` into `_`, and some do so to all punctuation. */
function looseName(key: string): string {
  return key.replace(/[^a-z0-9]/g, '-');
}

/** A test for the names that a backend might take for one of these. */
export function spellingsOf(names: readonly string[]): NameTest {
  const loose = new Set(names.map((name) => looseName(name.toLowerCase())));
  const lengths = new Set(names.map((name) => name.length));
  return (key) => lengths.has(key.length) && loose.has(looseName(key));
}

/** Some backends merge trailers into the head, so a client could forge a header there. */
export function screenTrailers(request: Request, isReserved: NameTest | undefined): void {
  const { body } = request;
  if (isReserved === undefined || !isStream(body)) return;
  if (body instanceof HeldBody && body.trailers === undefined) return;
  request.body = {
    length: body.length,
    get trailers() {
      return body.trailers?.deleteWhere(isReserved).size ? body.trailers : undefined;
    },
    read: (borrower) => body.read(borrower),
    cancel: () => body.cancel(),
  };
}

/** Removes the route's reserved headers from the trailers. Routing has removed them from the head already. */
export const withoutReservedTrailers: Filter = (request, next) => {
  screenTrailers(request, request.hop.route.isReserved);
  return next(request);
};
