import { localReply } from '../../engine/failure.ts';
import { compose, type Filter } from '../../engine/filter.ts';
import { HeaderList } from '../../engine/headers.ts';
import type { RouteMatch } from '../../engine/request.ts';
import { Request } from '../../engine/request.ts';
import { Response } from '../../engine/response.ts';
import type { Route } from '../../engine/route.ts';
import { ownReply } from '../own-reply.ts';
import { beginHop } from '../redirect/hop.ts';
import { matchTarget } from '../redirect/match.ts';
import { whyForbidden } from '../redirect/reach.ts';
import { DEFAULT_HANDOFF_HEADER, rulesOf } from '../redirect/rules.ts';
import { sideExchange } from '../side-exchange.ts';
import { llmCauses } from './refusals.ts';
import { MODEL_HEADER, modelMatchOf } from './routes.ts';

/** Gives a route's address lists and AccessPolicy, as filters. */
export type ChecksOf = (route: Route) => Filter[];

const COPIED = [MODEL_HEADER.toLowerCase()];
const listReply = ownReply('model_list', 200);

export function notFound(model: string): Response {
  return localReply(llmCauses.modelNotFound, `The model ${JSON.stringify(model.slice(0, 256))} does not exist here`);
}

/** The route at which the request would arrive if it were restarted with that model. */
export function matchModel(request: Request, model: string): RouteMatch | undefined {
  const { router, route, clientHeaders = request.headers } = request.hop;
  const restarted = request.clone();
  restarted.headers = clientHeaders.clone().set(MODEL_HEADER, model);
  const match = matchTarget(router.byModel, route.listener.port, restarted, COPIED);
  if (typeof match === 'string') return undefined;
  return whyForbidden(request.exchange, 'filter', rulesOf(route).policy, route, match.route) ? undefined : match;
}

async function admits(request: Request, match: RouteMatch, checksOf: ChecksOf): Promise<boolean> {
  const { authority, path, hop, exchange } = request;
  const headers = (hop.clientHeaders ?? request.headers).clone();
  const probe = new Request(sideExchange(request), 'POST', authority, path, '', headers, undefined);
  probe.exchange.identify(exchange.identity);
  beginHop(probe, hop.router, match, 'filter', COPIED, DEFAULT_HANDOFF_HEADER);
  return (await compose(checksOf(match.route), () => new Response(200))(probe)).status === 200;
}

/** By name, when its route was made. A name counts if the call that its match describes would be let in. */
async function reachableModels(request: Request, checksOf: ChecksOf): Promise<Map<string, number>> {
  const models = new Map<string, number>();
  const verdicts = new Map<Route, boolean>();
  const routes = Object.values(request.hop.router.byModel.config.routes);
  for (const described of routes.flatMap(({ rules }) => rules.flatMap(({ matches }) => matches))) {
    const { type, value: model = '' } = modelMatchOf(described) ?? {};
    if (type !== 'Exact' || models.has(model)) continue;
    const call = request.clone();
    call.method = described.method ?? 'POST';
    call.path = described.path.type === 'RegularExpression' ? '/v1/chat/completions' : described.path.value;
    call.rawPath = undefined;
    const match = matchModel(call, model);
    if (match === undefined) continue;
    const isAdmitted = verdicts.get(match.route) ?? (await admits(request, match, checksOf));
    verdicts.set(match.route, isAdmitted);
    if (isAdmitted) models.set(model, match.route.config.createdAt);
  }
  return models;
}

/** With the fields of OpenAI, Anthropic and Google at once, as the first two share a path. */
function describe(id: string, routeCreatedAt: number): object {
  // A route from a file has no age, and counts as the newest of all.
  const createdAt = routeCreatedAt > Date.now() ? 0 : routeCreatedAt;
  return {
    ...{ id, object: 'model', created: Math.floor(createdAt / 1000), owned_by: 'hopgate' },
    ...{ type: 'model', display_name: id, created_at: new Date(createdAt).toISOString() },
    name: `models/${id}`,
  };
}

/** Answers `GET /v1/models`, or with `only` the path below it. */
export async function listModels(request: Request, only: string | undefined, checksOf: ChecksOf): Promise<Response> {
  const models = await reachableModels(request, checksOf);
  const wanted = only?.replace(/%2F/g, '/').replace(/%3A/g, ':');
  if (wanted !== undefined && !models.has(wanted)) return notFound(wanted);
  const ids = wanted === undefined ? [...models.keys()].sort() : [wanted];
  const data = ids.map((id) => describe(id, models.get(id) as number));
  const list =
    request.path.includes('/v1beta/') || request.path.includes('/v1beta1/')
      ? { models: data }
      : { object: 'list', data, has_more: false, first_id: ids[0] ?? null, last_id: ids.at(-1) ?? null };
  const response = listReply(HeaderList.from({ 'Content-Type': 'application/json', 'Cache-Control': 'no-store' }));
  response.body = Buffer.from(`${JSON.stringify(wanted === undefined ? list : data[0])}\n`);
  return response;
}
