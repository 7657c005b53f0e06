import type { Request } from '../../../engine/message.ts';
import { compilePathChange } from '../../path-change.ts';

/**
 * What a request is for. `incidental` ones use no tokens as a rule, `stored` ones name an earlier response, and of
 * `unknown` ones nothing can be told before their response.
 */
export type Api = Generating | 'embeddings' | 'incidental' | 'stored' | 'unknown';
export type Generating = 'chat' | 'completions' | 'responses' | 'messages' | 'gemini';

/** By the end of the path, as each provider and proxy has a prefix of its own. The first that matches counts. */
const APIS: [RegExp, Api][] = [
  [/\/chat\/completions$/, 'chat'],
  [/\/completions$/, 'completions'],
  [/\/responses(?:\/compact)?$/, 'responses'],
  [/\/messages$|:(?:stream)?rawpredict$/, 'messages'],
  [/:(?:stream)?generatecontent$/, 'gemini'],
  [/\/embeddings$|:embedcontent$|:batchembedcontents$/, 'embeddings'],
  [/\/(?:count_tokens|input_tokens|tokenize|moderations|files|uploads(?:\/[^/]+\/\w+)?)$|:counttokens$/, 'incidental'],
  [/\/(?:chat\/completions\/[^/]+|responses\/[^/]+\/cancel)$/, 'stored'],
];
const MODEL_IN_PATH = /\/(?:models|tunedmodels|deployments)\/([^/]+?)(?::[a-z]+$|\/)/i;
/** Google's servers, among others, take these for the method. */
const METHOD_OVERRIDES = ['x-http-method-override', 'x-http-method', 'x-method-override'];

/** Backends differ in what they take for the same path, so this is the most lenient reading. */
function lenient(path: string): string {
  const decoded = path.replace(/%([0-7][0-9A-F])/g, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  const segments = decoded.split(/[/\\]/).map((segment) => (segment.split(';')[0] as string).trim());
  return `/${segments.filter((segment) => segment !== '').join('/')}`;
}

/** The path that the rule will send on, and the one that was asked for. */
function pathsOf(request: Request): string[] {
  const { config, ruleIndex } = request.hop.route;
  const rule = config.rules[ruleIndex];
  const filters = [...(rule?.filters ?? []), ...(rule?.backends.flatMap((backend) => backend.filters) ?? [])];
  const rewritten = filters.flatMap((filter) => {
    if (filter.type !== 'URLRewrite' || filter.path === undefined) return [];
    const copy = request.clone();
    compilePathChange(filter.path)(copy);
    return copy.path;
  });
  return [...rewritten, request.path].map(lenient);
}

function onlyFetches({ method, body, headers, query }: Request): boolean {
  if (method === 'POST' || (body !== undefined && body.length !== 0)) return false;
  return !METHOD_OVERRIDES.some((name) => headers.has(name)) && !/(?:\$|%24)(?:httpMethod|req)=/i.test(query);
}

/** `models` are those that the URL names. */
export function endpointOf(request: Request): { api: Api; models: string[] } {
  const paths = pathsOf(request);
  const known = paths.map((path) => APIS.find(([pattern]) => pattern.test(path.toLowerCase()))?.[1]);
  const api = known.find((each) => each !== undefined) ?? 'unknown';
  const models = paths.flatMap((path) => MODEL_IN_PATH.exec(path)?.[1] ?? []);
  // Gemini's methods are named in the path, and fetch nothing that is stored.
  const generates = api === 'gemini' && request.method !== 'OPTIONS';
  return { api: onlyFetches(request) && !generates ? 'stored' : api, models };
}
