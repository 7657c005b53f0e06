import type { SetHeadersConfig } from '../config.ts';
import type { Filter } from '../engine/filter.ts';
import type { Request } from '../engine/request.ts';
import { mapAnswer } from '../engine/response.ts';
import { screenTrailers, spellingsOf } from './forgery.ts';
import { fill, schemeOf } from './url-template.ts';

export function filled(fields: SetHeadersConfig['request'], request: Request): [string, string][] {
  return fields.map(({ name, value }) => [name, fill(value, request).trim()]);
}

/** The built-in filter `set-headers`. As in nginx, a header whose value comes out empty is removed. */
export function setHeaders({ request: asked, response: answered, hsts }: SetHeadersConfig): Filter {
  const isReplaced = asked.length > 0 ? spellingsOf(asked.map(({ name }) => name.toLowerCase())) : undefined;
  return (request, next) => {
    const [forBackend, forClient] = [filled(asked, request), filled(answered, request)];
    if (hsts !== undefined && schemeOf(request) === 'https') forClient.unshift(['Strict-Transport-Security', hsts]);
    if (isReplaced !== undefined) request.headers.deleteWhere(isReplaced);
    screenTrailers(request, isReplaced);
    for (const [name, value] of forBackend) if (value !== '') request.headers.add(name, value);
    if (forClient.length === 0) return next(request);
    return mapAnswer(next(request), (response) => {
      for (const [name, value] of forClient) {
        if (value === '') response.headers.delete(name.toLowerCase());
        else response.headers.set(name, value);
      }
      return response;
    });
  };
}
