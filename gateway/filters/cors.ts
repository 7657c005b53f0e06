import type { CorsConfig } from '../config.ts';
import { hostOf, isAuthority, portOf } from '../engine/authority.ts';
import type { Filter } from '../engine/filter.ts';
import { HeaderList, tokenList } from '../engine/headers.ts';
import type { Request } from '../engine/request.ts';
import type { Response } from '../engine/response.ts';
import { mapAnswer } from '../engine/response.ts';
import { ownReply } from './own-reply.ts';

const PREFLIGHT_VARY = 'Origin, Access-Control-Request-Method, Access-Control-Request-Headers';
const preflightReply = ownReply('cors_preflight', 204);

export function isPreflight({ method, headers }: Request): boolean {
  return method === 'OPTIONS' && headers.has('origin') && headers.has('access-control-request-method');
}

/** The route's CORS headers replace the backend's. An allowed origin is echoed, which also works with credentials. */
export function cors(config: CorsConfig): Filter {
  const { allowCredentials, allowMethods, allowHeaders, exposeHeaders, maxAgeSeconds, asNginx = false } = config;
  const isAllowed = compileOrigins(config.allowOrigins, asNginx);
  // With credentials a browser takes `*` for a name, so the names are spelled out.
  const exposesEachName = allowCredentials && exposeHeaders.includes('*');
  const exposed = exposeHeaders.filter((name) => !exposesEachName || name !== '*').join(', ');

  function grant(headers: HeaderList, origin: string, exposedNames: string): void {
    headers.add('Access-Control-Allow-Origin', origin);
    if (allowCredentials) headers.add('Access-Control-Allow-Credentials', 'true');
    if (exposedNames !== '') headers.set('Access-Control-Expose-Headers', exposedNames);
  }

  function preflight(request: Request, origin: string): Response {
    const headers = new HeaderList().add('Vary', PREFLIGHT_VARY);
    if (isAllowed(origin)) {
      grant(headers, origin, exposed);
      const methods = allowed(allowMethods, request.headers.get('access-control-request-method'));
      if (methods) headers.add('Access-Control-Allow-Methods', methods);
      const names = allowed(allowHeaders, request.headers.get('access-control-request-headers'));
      if (names) headers.add('Access-Control-Allow-Headers', names);
      headers.add('Access-Control-Max-Age', String(maxAgeSeconds));
    }
    return preflightReply(headers);
  }

  function share(response: Response, origin: string | undefined): Response {
    const { headers } = response;
    headers.delete('access-control-allow-origin').delete('access-control-allow-credentials');
    if (origin !== undefined && isAllowed(origin)) grant(headers, origin, exposesEachName ? namesIn(headers) : exposed);
    // Also without an Origin, or a cache would give this response to a request that has one.
    const vary = tokenList(headers.get('vary'));
    if (!vary.includes('origin') && !vary.includes('*')) headers.add('Vary', 'Origin');
    return response;
  }

  return (request, next) => {
    const origin = request.headers.get('origin');
    if (
      origin !== undefined &&
      (isPreflight(request) || (asNginx && request.method === 'OPTIONS' && isAllowed(origin)))
    )
      return preflight(request, origin);
    return mapAnswer(next(request), (response) => share(response, origin));
  };
}

function allowed(configured: string[], requested: string | undefined): string | undefined {
  return configured.includes('*') ? requested : configured.join(', ');
}

function namesIn(headers: HeaderList): string {
  const names = new Set(Array.from(headers, ([name]) => name.toLowerCase()));
  names.delete('set-cookie');
  return [...names].join(', ');
}

interface Origin {
  scheme: string;
  host: string;
  port: number;
}

function parseOrigin(text: string, isValid: (authority: string) => boolean): Origin | undefined {
  const [, scheme, authority] = /^(https?):\/\/(.+)$/.exec(text) ?? [];
  if (scheme === undefined || authority === undefined || !isValid(authority)) return undefined;
  return { scheme, host: hostOf(authority), port: portOf(authority) ?? (scheme === 'https' ? 443 : 80) };
}

function compileOrigins(patterns: string[], isOneLabel: boolean): (origin: string) => boolean {
  if (patterns.includes('*')) return () => true;
  const known = patterns.flatMap((pattern) => parseOrigin(pattern, () => true) ?? []);
  return (text) => {
    const origin = parseOrigin(text, isAuthority);
    return origin !== undefined && known.some((pattern) => covers(pattern, origin, isOneLabel));
  };
}

function covers(pattern: Origin, { scheme, host, port }: Origin, isOneLabel: boolean): boolean {
  if (pattern.scheme !== scheme || pattern.port !== port) return false;
  if (!pattern.host.startsWith('*')) return pattern.host === host;
  if (isOneLabel && host.split('.').length !== pattern.host.split('.').length) return false;
  return host.length >= pattern.host.length && host.endsWith(pattern.host.slice(1));
}
