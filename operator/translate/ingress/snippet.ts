// The snippets of nginx's configuration that only set headers or return.
import { CONNECTION_HEADERS } from '../../api/scalars.ts';
import { quote } from '../../api/schema.ts';

/** An empty value removes the header. */
export type Header = [name: string, value: string];

export interface Snippet {
  request: Header[];
  response: Header[];
  added: Header[];
  /** The options of the filter `respond`. */
  answer?: Record<string, string>;
}

const TOKENS =
  /#[^\n]*|"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'|((?:\$\{\w+\}|[^\s;{}"'])(?:\$\{\w+\}|[^\s;{}])*)|(\S)/gs;
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t' };
const MAX_LENGTH = 16 * 1024;

const ADVICE: [RegExp, string][] = [
  [/^(allow|deny)$/, 'use whitelist-source-range or denylist-source-range'],
  [/^rewrite$/, 'use rewrite-target, or the filter rewrite on an HTTPRoute'],
  [/^(location|if)$/, "give that path an Ingress of its own, or say it with an HTTPRoute's matches"],
  [/^(internal|alias|root)$/, 'write an internal HTTPRoute and an InternalRedirectPolicy'],
  [/^(proxy_(no_)?cache|expires)/, 'write a CachePolicy that targets the Ingress'],
  [/^limit_/, 'write a RateLimitDescriptor that targets the Ingress'],
  [/^auth_/, 'use auth-url and auth-response-headers, or an AccessPolicy that targets the Ingress'],
  [/^client_max_body_size$/, 'use proxy-body-size'],
];

/** Each directive's words. The last is unfinished, and empty in a text that is well formed. */
function directivesOf(text: string): string[][] {
  const directives: string[][] = [[]];
  for (const [, double, single, bare, mark] of text.matchAll(TOKENS)) {
    const word = double ?? single ?? bare;
    if (mark === ';') directives.push([]);
    else if (mark !== undefined) return [[directives.at(-1)?.[0] ?? mark]];
    else if (word !== undefined)
      directives.at(-1)?.push(word.replace(/\\(["'\\nrt])/g, (_, letter) => ESCAPES[letter] ?? letter));
  }
  return directives;
}

function splitHeader(line: string): Header {
  const [name = '', ...value] = line.split(':');
  return [name.trim(), value.join(':').trim()];
}

function answerOf([first = '', second]: string[]): Snippet['answer'] {
  if (!/^\d+$/.test(first)) return { status: '302', location: first };
  if (second === undefined) return { status: first };
  if (/^30[12378]$/.test(first)) return { status: first, location: second };
  return second.includes('$') ? undefined : { status: first, body: second };
}

/** Adds one directive to the snippet, if it is understood. */
function take(snippet: Snippet, name: string, words: string[]): boolean {
  const [first = '', second = '', third] = words;
  // Options such as `-s 404`, and names such as `X-Debug-*`.
  const isPlain = words.length > 0 && !words.some((word) => /^(-|[^:]*\*$)/.test(word));
  if (name === 'more_set_headers' && isPlain) snippet.response.push(...words.map(splitHeader));
  else if (name === 'more_set_input_headers' && isPlain) snippet.request.push(...words.map(splitHeader));
  else if ((name === 'more_clear_headers' || name === 'proxy_hide_header') && isPlain)
    snippet.response.push(...words.map((word): Header => [splitHeader(word)[0], '']));
  else if (name === 'more_clear_input_headers' && isPlain)
    snippet.request.push(...words.map((word): Header => [splitHeader(word)[0], '']));
  else if (name === 'add_header' && (words.length === 2 || (words.length === 3 && third === 'always')))
    snippet.added.push([first, second]);
  else if ((name === 'proxy_set_header' || name === 'grpc_set_header') && words.length === 2)
    snippet.request.push([first, second]);
  else if (name === 'return' && words.length <= 2 && answerOf(words)) snippet.answer ??= answerOf(words);
  else return false;
  return true;
}

/** The gateway does these by itself, WebSockets included. */
function isRedundant([name, value]: Header): boolean {
  return CONNECTION_HEADERS.test(name) || (/^host$/i.test(name) && /^\$(host|http_host|best_http_host)$/.test(value));
}

/** A string says what is not understood, and what to write instead. */
export function readSnippet(text = ''): Snippet | string {
  if (text.length > MAX_LENGTH) return `is longer than ${MAX_LENGTH} characters: shorten it`;
  const snippet: Snippet = { request: [], response: [], added: [] };
  const directives = directivesOf(text);
  for (const [index, [name, ...words]] of directives.entries()) {
    if (name === undefined || (index < directives.length - 1 && take(snippet, name, words))) continue;
    const advice =
      ADVICE.find(([names]) => names.test(name))?.[1] ??
      "remove it, or convert the Ingress and use the route's filters";
    return `only snippets that set headers or return are understood, and not this ${quote(name)}: ${advice}`;
  }
  const kept = (headers: Header[]) => headers.filter((header) => !isRedundant(header));
  return { ...snippet, request: kept(snippet.request), response: kept(snippet.response), added: kept(snippet.added) };
}
