import type { Request } from './request.ts';

// A request may be held against hundreds of query matches in a row.
let last = { query: '', parameters: new URLSearchParams() };

/** The first value of a query parameter, percent-decoded. */
export function queryParameter(request: Request, name: string): string | undefined {
  const { query } = request;
  if (query !== last.query) last = { query, parameters: new URLSearchParams(query) };
  return last.parameters.get(name) ?? undefined;
}

/** A request's cookies in their order, values as sent. One without `=` has an empty name. */
export function cookiesOf(request: Pick<Request, 'headers'>): [name: string, value: string][] {
  const pairs = request.headers.get('cookie')?.split(';') ?? [];
  return pairs
    .filter((pair) => pair.trim() !== '')
    .map((pair) => {
      const equals = pair.indexOf('=');
      return [pair.slice(0, Math.max(equals, 0)).trim(), pair.slice(equals + 1).trim()];
    });
}
