import type { FilterConfig } from '../../config.ts';
import type { Request } from '../../engine/request.ts';
import { compilePathChange } from '../path-change.ts';
import type { Api, CallKind } from './apis/api.ts';
import { APIS } from './apis/index.ts';

/** What a request is for, as far as its head tells. */
export interface LlmEndpoint {
  readonly api: Api | undefined;
  readonly kind: CallKind;
  /** Those that the URL names. */
  readonly models: string[];
}

const ROWS = APIS.flatMap((api) =>
  Object.entries(api.paths).map(([kind, pattern]) => ({ api, kind: kind as CallKind, pattern })),
);
/** Google's and Azure's, and then Bedrock's, where a name may be an ARN with slashes. */
const MODEL_IN_PATH =
  /(?<=\/(?:models|tunedmodels|deployments)\/)[^/]+?(?=(?::|%3A)[a-z]+$|\/)|(?<=\/model\/).{1,2048}(?=\/(?:converse|invoke|count-tokens)[a-z-]*$)/i;
/** Google's servers, among others, take these for the method. */
const METHOD_OVERRIDES = ['x-http-method-override', 'x-http-method', 'x-method-override'];
/** No API's path is longer, and the patterns look at no more of one. */
const MAX_PATH_LENGTH = 2560;

function unescaped(text: string): string {
  return text.replace(/%([0-7][0-9A-F])/g, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
}

/** Backends differ in what they take for the same path, so this is the most lenient reading. */
function lenient(path: string): string {
  const segments = unescaped(path)
    .split(/[/\\]/)
    .map((segment) => (segment.split(';')[0] as string).trim());
  return `/${segments.filter((segment) => segment !== '').join('/')}`.slice(-MAX_PATH_LENGTH);
}

function rewrittenBy(filters: readonly FilterConfig[], request: Request): string[] {
  return filters.flatMap((filter) => {
    if (filter.type !== 'URLRewrite' || filter.path === undefined) return [];
    const copy = request.clone();
    compilePathChange(filter.path)(copy);
    return copy.path;
  });
}

function onlyFetches({ method, body, headers, query }: Request): boolean {
  if (method === 'POST' || (body !== undefined && body.length !== 0)) return false;
  return !METHOD_OVERRIDES.some((name) => headers.has(name)) && !/(?:\$|%24)(?:httpMethod|req)=/i.test(query);
}

function endpointAt(request: Request, written: string[]): LlmEndpoint {
  const paths = written.map(lenient);
  const lowerCase = paths.map((path) => path.toLowerCase());
  const rows = lowerCase.map((path) => ROWS.find(({ pattern }) => pattern.test(path)));
  const { api, kind = 'unknown' } = rows.find((row) => row !== undefined) ?? {};
  const models = paths.flatMap((path) => MODEL_IN_PATH.exec(path)?.[0] ?? []);
  // Gemini's methods are named in the path, and fetch nothing that is stored.
  const generates = request.method !== 'OPTIONS' && lowerCase.some((path) => path.endsWith('generatecontent'));
  return { api, kind: onlyFetches(request) && !generates ? 'stored' : kind, models };
}

/** By the paths that the rule may send on, and the one that was asked for. */
export function endpointOf(request: Request): LlmEndpoint {
  const { config, ruleIndex } = request.hop.route;
  const rule = config.rules[ruleIndex];
  const filters = [...(rule?.filters ?? []), ...(rule?.backends.flatMap((backend) => backend.filters) ?? [])];
  return endpointAt(request, [...rewrittenBy(filters, request), request.path]);
}

/** By the one path that the request has after those filters. */
export function endpointAfter(filters: readonly FilterConfig[], request: Request): LlmEndpoint {
  return endpointAt(request, [rewrittenBy(filters, request).at(-1) ?? request.path]);
}

/** Whether it only asks a model for an answer. The official SDKs send such a call again when it gets none. */
export function isInference(request: Request): boolean {
  return ['generates', 'embeds', 'transcribes', 'free'].includes(endpointOf(request).kind);
}

export function renameInPath(request: Request, rename: (model: string) => string): void {
  if (request.path.length > MAX_PATH_LENGTH) return;
  const path = request.path.replace(MODEL_IN_PATH, (written) => {
    const name = rename(unescaped(written));
    return name === unescaped(written) ? written : encodeURIComponent(name).replaceAll('%40', '@');
  });
  if (path !== request.path) request.rawPath = undefined;
  request.path = path;
}
