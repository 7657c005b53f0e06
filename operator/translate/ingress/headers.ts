// The filters for headers: ingress-nginx's own, CORS and those of snippets.
import { quote } from '../../api/schema.ts';
import type { Annotations } from './annotations.ts';
import type { IngressBackend } from './claim.ts';
import type { Draft, Json } from './draft.ts';
import { type Header, readSnippet, type Snippet } from './snippet.ts';

const HSTS = 'max-age=31536000; includeSubDomains';
const ORIGIN = /^https?:\/\/(\*\.)?[a-z0-9-]+(\.[a-z0-9-]+)*(:\d{1,5})?$/i;
const METHODS = /^(GET|HEAD|POST|PUT|DELETE|CONNECT|OPTIONS|TRACE|PATCH)$/;
const CORS_METHODS = 'GET, PUT, POST, DELETE, PATCH, OPTIONS';
const CORS_HEADERS =
  'DNT,Keep-Alive,User-Agent,X-Requested-With,If-Modified-Since,Cache-Control,Content-Type,Range,Authorization';
/** The most in each list of a header modifier. */
const MAX_CHANGES = 16;

/**
 * Parses a snippet, with ingress-nginx's per-location variables filled in. Undefined if it is not supported, which
 * fails the Ingress closed.
 */
function snippetIn({ annotations, ingress }: Draft, name: string, { service }: IngressBackend): Snippet | undefined {
  const known = new Map([
    ['namespace', ingress.namespace],
    ['ingress_name', ingress.name],
    ['service_name', service?.name],
    ['service_port', service?.port.name ?? service?.port.number?.toString()],
  ]);
  const filled = annotations
    .get(name)
    ?.replace(/\$(?:\{(\w+)\}|(\w+))/g, (whole, braced, bare) => known.get(braced ?? bare) ?? whole);
  const read = readSnippet(filled);
  return typeof read === 'string' ? annotations.close(name, read) : read;
}

/** The option `headers` of the filter `forward-auth`. */
export function authHeaders(draft: Draft, backend: IngressBackend): string | undefined {
  const name = 'auth-snippet';
  const snippet = snippetIn(draft, name, backend);
  if (!snippet) return undefined;
  const { request, response, added, answer } = snippet;
  const setsHost = /_header\s+["']?host["'\s]/i.test(draft.annotations.get(name) ?? '');
  if (answer || setsHost || response.length + added.length > 0)
    return draft.annotations.close(name, "may only set the request's headers, and not its Host: remove the rest");
  return byName(request).map(lineOf).join('\n') || undefined;
}

/** Both snippets as one. A server's `return` comes before a location's. */
export function snippetOf(draft: Draft, backend: IngressBackend): Snippet {
  const snippets = ['server-snippet', 'configuration-snippet'].flatMap((name) => snippetIn(draft, name, backend) ?? []);
  const all = (list: 'request' | 'response' | 'added') => snippets.flatMap((snippet) => snippet[list]);
  return {
    request: all('request'),
    response: all('response'),
    added: all('added'),
    answer: snippets.find(({ answer }) => answer)?.answer,
  };
}

/** nginx repeats the preflight's headers on every response, so `headers` go to a modifier. */
function corsOf(annotations: Annotations): { filter: Json; headers: Header[] } | undefined {
  if (!annotations.flag('enable-cors')) return undefined;
  const written = annotations.list('cors-allow-origin');
  const isForAll = written.length === 0 || written.includes('*');
  const origins = isForAll ? ['*'] : [...new Set(written.filter((origin) => ORIGIN.test(origin)))];
  const bad = isForAll ? undefined : written.find((origin) => !ORIGIN.test(origin));
  if (bad) annotations.warn('cors-allow-origin', `${quote(bad)} is no http or https origin, and is left out`);
  const credentials = annotations.flag('cors-allow-credentials', true);
  const methods = annotations.get('cors-allow-methods') ?? CORS_METHODS;
  const names = annotations.get('cors-allow-headers') ?? CORS_HEADERS;
  const maxAge = annotations.number('cors-max-age') ?? 1_728_000;
  const exposed = annotations.list('cors-expose-headers');
  const cors = {
    allowOrigins: origins,
    // Browsers send no credentials to `*`. The filter echoes the origin, to which they would.
    allowCredentials: credentials && !isForAll,
    allowMethods: [...new Set(methods.toUpperCase().split(/[\s,]+/))].filter((method) => METHODS.test(method)),
  };
  const headers: Header[] = [
    ['Access-Control-Allow-Methods', methods],
    ['Access-Control-Allow-Headers', names.replace(/\s+/g, ' ')],
    ['Access-Control-Max-Age', String(maxAge)],
  ];
  if (exposed.length > 0) headers.push(['Access-Control-Expose-Headers', exposed.join(', ')]);
  if (isForAll) headers.push(['Access-Control-Allow-Origin', '*']);
  if (isForAll && credentials) headers.push(['Access-Control-Allow-Credentials', 'true']);
  return { filter: { type: 'CORS', cors }, headers };
}

const lineOf = ([name, value]: Header) => `${name}: ${value.replace(/\s+/g, ' ')}`;
const byName = (headers: Header[]) => [...new Map(headers.map((header) => [header[0].toLowerCase(), header])).values()];

/** Plain values go to the Gateway API's modifier, and the others become lines for the filter `set-headers`. */
function changes(
  side: 'Request' | 'Response',
  given: Header[],
  added: Header[] = [],
): { filters: Json[]; lines: string[] } {
  const [set, add] = [byName(given), byName(added)];
  const plain = (headers: Header[]) =>
    headers.filter(([, value]) => value !== '' && !value.includes('$')).slice(0, MAX_CHANGES);
  const lists = {
    set: plain(set),
    add: plain(add),
    remove: set.filter(([, value]) => value === '').slice(0, MAX_CHANGES),
  };
  const taken = Object.values(lists).flat();
  const pairs = (headers: Header[]) =>
    headers.length > 0 ? headers.map(([name, value]) => ({ name, value })) : undefined;
  const modifier = {
    set: pairs(lists.set),
    add: pairs(lists.add),
    remove: pairs(lists.remove)?.map(({ name }) => name),
  };
  return {
    filters:
      taken.length > 0 ? [{ type: `${side}HeaderModifier`, [`${side.toLowerCase()}HeaderModifier`]: modifier }] : [],
    lines: [...set, ...add].filter((header) => !taken.includes(header)).map(lineOf),
  };
}

/** They come first, so that refusals have their headers too. */
export function outerHeaderFilters(draft: Draft, snippet: Snippet, hasTls: boolean): Json[] {
  const cors = corsOf(draft.annotations);
  const { filters, lines } = changes('Response', [...(cors?.headers ?? []), ...snippet.response], snippet.added);
  const request = 'X-Forwarded-Scheme: $scheme\nX-Scheme: $scheme';
  const own = draft.filter('set-headers', {
    request,
    response: lines.join('\n') || undefined,
    hsts: hasTls ? HSTS : undefined,
  });
  return [...filters, own, ...(cors ? [cors.filter] : [])];
}

/** They come after authentication, which reads the client's own headers. */
export function backendHeaderFilters(draft: Draft, snippet: Snippet, isRewritten: boolean): Json[] {
  const [host, prefix] = [draft.annotations.get('upstream-vhost'), draft.annotations.get('x-forwarded-prefix')];
  const headers = [...snippet.request];
  if (host && !/^\$(host|http_host|best_http_host)$/.test(host)) headers.push(['Host', host]);
  if (prefix && isRewritten) headers.push(['X-Forwarded-Prefix', prefix]);
  const { filters, lines } = changes('Request', headers);
  return lines.length > 0 ? [...filters, draft.filter('set-headers', { request: lines.join('\n') })] : filters;
}
