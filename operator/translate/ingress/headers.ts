// The filters for headers: ingress-nginx's own, CORS and those of snippets.
import { quote } from '../../api/schema.ts';
import type { Annotations } from './annotations.ts';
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

/** Both snippets as one. A server's `return` comes before a location's. */
export function snippetOf(annotations: Annotations): Snippet {
  const snippets = ['server-snippet', 'configuration-snippet'].flatMap((name) => {
    const read = readSnippet(annotations.get(name));
    return typeof read === 'string' ? (annotations.close(name, read) ?? []) : read;
  });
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
  if (origins.some((origin) => origin.includes('*.')))
    annotations.warn('cors-allow-origin', 'a "*." stands for several labels here, and not only for one');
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
    lines: [...set, ...add]
      .filter((header) => !taken.includes(header))
      .map(([name, value]) => `${name}: ${value.replace(/\s+/g, ' ')}`),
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
