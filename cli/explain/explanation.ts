import type { FilterConfig, GatewayConfig, RateLimitPolicy, RedirectPolicy, RuleConfig } from '../../gateway/config.ts';
import { Exchange } from '../../gateway/engine/exchange.ts';
import { compose } from '../../gateway/engine/filter.ts';
import { HeaderList } from '../../gateway/engine/headers.ts';
import type { Hop, Request } from '../../gateway/engine/request.ts';
import { Response } from '../../gateway/engine/response.ts';
import { explainCacheKey } from '../../gateway/filters/cache/index.ts';
import { requestHeaderModifier } from '../../gateway/filters/header-modifier.ts';
import { routeByModel } from '../../gateway/filters/llm/route-by-model.ts';
import { routesByModel } from '../../gateway/filters/llm/routes.ts';
import { aroundAccess } from '../../gateway/filters/rate-limit/by-address.ts';
import { type BucketExplanation, explainBody, explainBuckets } from '../../gateway/filters/rate-limit/explain.ts';
import { matchClient } from '../../gateway/filters/redirect/match.ts';
import { clientRequest } from '../../gateway/protocols/client-request.ts';
import { plainAddress, sanitise } from '../../gateway/protocols/sanitise.ts';
import type { Candidate } from '../../gateway/routing/candidate.ts';
import { policiesInForce } from '../../gateway/routing/policies.ts';
import type { TableRouter } from '../../gateway/routing/router.ts';
import { REDACTED } from '../../gateway/services/telemetry/redact.ts';
import type { Review } from '../../operator/manifests/review.ts';
import { type AccessExplanation, explainAccess, explainAddress } from './access.ts';
import { type BackendExplanation, backendsOf } from './backends.ts';
import { judgePolicies, type PolicyVerdict } from './policies.ts';
import { findPort } from './port.ts';
import type { ExplainedRequest } from './question.ts';
import { matchText, nearMisses, outranked, type Rival, routeName, ruleName } from './rivals.ts';
import { signingRefusal } from './signing.ts';

export interface Explanation {
  /** With its path as the gateway normalises it. */
  request: { method: string; url: string };
  gateway: string;
  port: number;
  listener?: string;
  /** Set where the gateway would answer by itself, without asking a backend. */
  reply?: { status: number; reason: string };
  route?: { kind: string; namespace: string; name: string; rule: string; match: string; internal: boolean };
  outranked: Rival[];
  nearMisses: Rival[];
  filters: FilterConfig[];
  backends: BackendExplanation[];
  policies: PolicyVerdict[];
  access?: AccessExplanation;
  redirect?: RedirectPolicy;
  rateLimits: (BucketExplanation & { shadow: boolean })[];
  cache?: { policy: string } & ReturnType<typeof explainCacheKey>;
  /** The model that `route-by-model` has read, and the hop to which it leads. */
  byModel?: { model: string } & Partial<Explanation>;
}

/** Every decision here is made by the code that serves requests. */
export async function explainRequest(
  { gateways, resources }: Review,
  question: ExplainedRequest,
): Promise<Explanation> {
  const { router, port, scheme } = findPort(
    [...gateways.values()].map(({ config }) => config),
    question,
  );
  const { config } = router;
  const tls = scheme === 'https' ? { serverName: undefined, clientVerified: true } : undefined;
  const exchange = new Exchange({ address: plainAddress(question.clientAddress.toLowerCase()), port, tls }, 'HTTP/1.1');
  const request = clientRequest(
    exchange,
    question.method,
    question.authority,
    question.target,
    HeaderList.from(question.headers),
  );
  request.body = question.body;
  const refusal = sanitise(request, { mergeSlashes: question.mergeSlashes });

  const served = router.listenerFor(port, request.authority);
  const listener = Object.keys(config.listeners).find((key) => config.listeners[key] === served);
  const unrouted: Explanation = {
    request: { method: request.method, url: request.url },
    gateway: config.name,
    port,
    listener,
    outranked: [],
    nearMisses: [],
    filters: [],
    backends: [],
    policies: [],
    rateLimits: [],
  };
  const answer = (status: number, reason: string) => ({ ...unrouted, reply: { status, reason } });
  if (refusal) return answer(refusal.status, 'the path is malformed, or backends could read it in different ways');
  if (listener === undefined) return answer(404, `no listener on port ${port} takes the host ${request.authority}`);

  const reachable = question.redirected || matchClient(router, port, request) !== undefined;
  const ranked = router.ranked(port, request);
  const [winner] = ranked;
  const misses = nearMisses(Object.values(config.routes), listener, request);
  const denial = winner && reachable ? undefined : explainAddress(served, request);
  if (denial) return { ...unrouted, access: denial, reply: refusalBy(denial) };
  if (!winner) return { ...answer(404, 'no route matches'), nearMisses: misses };
  if (!reachable) {
    const { config: route } = winner.route;
    return answer(
      404,
      route.internal
        ? `${routeName(route)} matches, but it is internal: only a redirect reaches it (see --redirected)`
        : `${routeName(route)} matches, but a backend could read this path as that of another route`,
    );
  }
  const clientHeaders = request.headers.clone();
  const first: Explanation = {
    ...unrouted,
    outranked: outranked(winner, ranked, listener, request),
    nearMisses: misses,
    policies: judgePolicies(resources, winner.route, listener),
    ...(await explainHop(config, winner, request, Boolean(question.redirected))),
  };
  if (first.reply !== undefined || !routesByModel(ruleOf(winner))) return first;
  request.hop = { ...request.hop, router, clientHeaders };
  return { ...first, ...(await explainModel(router, request, resources, listener)) };
}

function ruleOf({ route }: Candidate): RuleConfig {
  return route.config.rules[route.ruleIndex] as RuleConfig;
}

async function explainModel(
  router: TableRouter,
  request: Request,
  resources: Review['resources'],
  listener: string,
): Promise<Partial<Explanation>> {
  const { restart, status, cause, body } = await routeByModel(() => [])(request, () => new Response(204));
  if (cause !== undefined && status >= 400) return { reply: { status, reason: String(body).trim() } };
  if (status === 200) return { reply: { status, reason: 'route-by-model lists the models' } };
  if (restart?.handover === undefined) return {};
  const [name, model] = restart.handover.header;
  request.headers = (request.hop.clientHeaders as HeaderList).set(name, model);
  const winner = router.byModel.ranked(request.hop.route.listener.port, request)[0] as Candidate;
  const policies = judgePolicies(resources, winner.route, listener);
  const { reply, ...hop } = await explainHop(router.config, winner, request, true);
  return { byModel: { model, policies, ...hop }, reply };
}

async function explainHop(
  config: GatewayConfig,
  winner: Candidate,
  request: Request,
  redirected: boolean,
): Promise<Partial<Explanation>> {
  const { route, match, prefix } = winner;
  const { kind, namespace, name, internal } = route.config;
  const rule = ruleOf(winner);
  const { rateLimits, broken } = policiesInForce(route.listener.policies, rule.policies);
  const found = {
    route: { kind, namespace, name, rule: ruleName(route.config, route.ruleIndex), match: matchText(match), internal },
    filters: rule.filters.map(withoutSecrets),
    backends: backendsOf(config, rule),
  };
  const invalid = rule.invalid ?? (broken && `the policy ${broken.id} is invalid: ${broken.invalid}`);
  if (invalid) {
    const denial = explainAddress(route.listener, request);
    return { ...found, access: denial, reply: refusalBy(denial) ?? { status: 500, reason: invalid } };
  }

  request.hop = { route, prefix, via: 'client', copiedHeaders: [], handoffHeader: '' } as Partial<Hop> as Hop;
  const access = await explainAccess(request);
  const refusal = refusalBy(access);
  if (refusal)
    return { ...found, access, reply: refusal, rateLimits: bucketsOf(aroundAccess(rateLimits).early, request, config) };
  return { ...found, access, ...(await explainAdmitted(config, rule, request, redirected)) };
}

async function explainAdmitted(
  config: GatewayConfig,
  rule: RuleConfig,
  request: Request,
  redirected: boolean,
): Promise<Partial<Explanation>> {
  const { route } = request.hop;
  const { redirect, rateLimits, cache } = policiesInForce(route.listener.policies, rule.policies);
  const responding = rule.filters.find((filter) => filter.type === 'Respond');
  if (responding) return { reply: { status: responding.status, reason: 'the rule has the filter respond' } };
  const redirecting = rule.filters.find((filter) => filter.type === 'RequestRedirect');
  if (redirecting)
    return { reply: { status: redirecting.statusCode, reason: 'the rule has a RequestRedirect filter' } };

  // Limits and cache keys see the headers that the route has set.
  const modifiers = rule.filters.flatMap((filter) =>
    filter.type === 'RequestHeaderModifier' ? requestHeaderModifier(filter) : [],
  );
  await compose(modifiers, () => new Response(200))(request);
  const unreadable = await explainBody(rateLimits, request);
  if (unreadable) return { reply: { status: unreadable.status, reason: String(unreadable.body).trim() } };
  const buckets = bucketsOf(rateLimits, request, config);
  const denial = buckets.find(({ outcome, shadow }) => outcome === 'denied' && !shadow);
  return {
    reply: denial
      ? { status: 400, reason: `RateLimitDescriptor ${denial.id}: ${denial.reason}` }
      : await backendTrouble(config, rule, request, redirected),
    redirect,
    rateLimits: buckets,
    cache: cache && { policy: cache.id, ...explainCacheKey(cache, route, request) },
  };
}

function bucketsOf(policies: RateLimitPolicy[], request: Request, config: GatewayConfig): Explanation['rateLimits'] {
  return explainBuckets(policies, request, config).map((bucket, index) => ({
    ...bucket,
    shadow: policies[index]?.shadow ?? false,
  }));
}

function refusalBy(access: AccessExplanation | undefined): Explanation['reply'] {
  if (access?.status === undefined) return undefined;
  return { status: access.status, reason: `AccessPolicy ${access.id}: ${access.reason}` };
}

function withoutSecrets(filter: FilterConfig): FilterConfig {
  if (filter.type !== 'Extension' || filter.secretOptions === undefined) return filter;
  const hidden = Object.fromEntries(filter.secretOptions.map((name) => [name, REDACTED]));
  return { ...filter, options: { ...filter.options, ...hidden } };
}

async function backendTrouble(
  config: GatewayConfig,
  rule: RuleConfig,
  request: Request,
  redirected: boolean,
): Promise<Explanation['reply']> {
  const { backends, filters } = rule;
  const shares = backends.filter(({ weight }) => weight > 0);
  const mayAnswer = [...filters, ...shares.flatMap((share) => share.filters)].some(
    ({ type }) => type === 'Extension' || type === 'ExternalAuth' || type === 'RequestRedirect',
  );
  if (mayAnswer || routesByModel(rule)) return undefined;
  const usable = shares
    .flatMap(({ backend }) => config.backends[backend ?? ''] ?? [])
    .filter(({ invalid }) => !invalid);
  if (usable.length === 0) return { status: 500, reason: 'the rule has no valid backend' };
  const unsigned = await signingRefusal(config, rule, request, redirected);
  if (unsigned) return { status: unsigned.status, reason: `awsSigV4: ${String(unsigned.body).trim()}` };
  if (usable.some(({ endpoints }) => endpoints.length > 0)) return undefined;
  return { status: 503, reason: 'the manifests give its backends no ready endpoint' };
}
