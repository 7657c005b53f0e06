import type { UrlTemplate, UrlVariable } from '../config.ts';
import { hostOf } from '../engine/authority.ts';
import { percentEncode } from '../engine/readings.ts';
import type { Request } from '../engine/request.ts';

/** A trusted proxy in front may have ended TLS. */
export function schemeOf({ headers, scheme }: Request): string {
  return headers.get('x-forwarded-proto') === 'https' ? 'https' : scheme;
}

/** For text of one character for each byte, as a request's target is. */
export function escapeForQuery(text: string): string {
  return text.replace(/[^\w.~-]/g, percentEncode);
}

/** Paths are normalised as for routing, so that another spelling cannot evade the recipient's own rules. */
const VARIABLES: Record<UrlVariable, (request: Request) => string> = {
  scheme: schemeOf,
  host: ({ authority }) => hostOf(authority),
  http_host: ({ authority }) => authority,
  server_port: ({ hop }) => String(hop.route.listener.port),
  request_method: ({ method }) => escapeForQuery(method),
  remote_addr: ({ exchange }) => exchange.clientAddress,
  uri: ({ path }) => path,
  args: ({ query }) => query.slice(1),
  is_args: ({ query }) => (query.length > 1 ? '?' : ''),
  request_uri: ({ path, query }) => path + query,
  escaped_request_uri: ({ path, query }) => escapeForQuery(path + query),
  trimmed_request_uri: ({ path, query }) => (path + query).replace(/\/$/, ''),
};

/** `captures` are those of a pattern, the whole match first. */
export function fill(template: UrlTemplate, request: Request, captures: readonly string[] = []): string {
  const textOf = (part: UrlTemplate[number]): string =>
    typeof part === 'string'
      ? part
      : typeof part === 'number'
        ? (captures[part] ?? '')
        : 'header' in part
          ? (request.headers.get(part.header) ?? '')
          : VARIABLES[part.variable](request);
  return template.map(textOf).join('');
}
