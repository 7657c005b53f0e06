import type { FilterConfig, RuleConfig, WeightedBackend } from '../config.ts';
import { messageOf } from '../engine/error-message.ts';
import { causes, localReply } from '../engine/failure.ts';
import { compose, type Filter, type Handler } from '../engine/filter.ts';
import type { Route } from '../engine/route.ts';
import { unlessPreflight } from '../filters/access/preflight.ts';
import { withResponseFilters } from '../filters/access/refusal-filters.ts';
import { lastFilters } from '../filters/credentials/index.ts';
import { withoutReservedTrailers } from '../filters/forgery.ts';
import { llmAttempt } from '../filters/llm/attempt.ts';
import { LlmCall } from '../filters/llm/call.ts';
import { isInference } from '../filters/llm/endpoint.ts';
import { keyFromAnySdk } from '../filters/llm/key-headers.ts';
import { inShapeOfApi } from '../filters/llm/refusals.ts';
import { llmRoleOf } from '../filters/llm/routes.ts';
import { aroundAccess } from '../filters/rate-limit/by-address.ts';
import { retry } from '../filters/retry.ts';
import { timeout } from '../filters/timeout.ts';
import { log } from '../services/log.ts';
import { REDACTED } from '../services/telemetry/redact.ts';
import type { RouteFeatures } from './features.ts';
import { policiesInForce } from './policies.ts';
import { addressChecks, backendFilters, createFilter, stageFilters } from './route-filters.ts';
import { BackendChoice } from './weights.ts';

/** What one hop goes through. A rule that cannot be served as written answers 500, and no other rule notices. */
export function buildPipeline(route: Route, features: RouteFeatures): Handler {
  const rule = route.config.rules[route.ruleIndex] as RuleConfig;
  try {
    return assemble(route, rule, features);
  } catch (error) {
    const reason = withoutSecretOptions(messageOf(error), rule);
    log.warn({ route: route.id, rule: route.ruleIndex, reason }, 'A rule cannot be served, and answers 500');
    return compose(addressChecks([route.listener], features), misconfigured);
  }
}

/** A filter that refuses an option is likely to quote it. */
function withoutSecretOptions(text: string, rule: RuleConfig): string {
  return [rule, ...rule.backends]
    .flatMap(({ filters }) => filters.filter((filter) => filter.type === 'Extension'))
    .flatMap(({ options, secretOptions = [] }) => secretOptions.flatMap((name) => options[name]?.trim() || []))
    .reduce((rest, secret) => rest.replaceAll(secret, REDACTED), text);
}

const misconfigured: Handler = () => localReply(causes.invalidConfig, 'This route is not configured correctly');

function changesOnlyResponses({ type }: FilterConfig): boolean {
  return type === 'CORS' || type === 'ResponseHeaderModifier' || type === 'ErrorPages';
}

function assemble(route: Route, rule: RuleConfig, features: RouteFeatures): Handler {
  const { access, rateLimits, cache, broken } = policiesInForce(route.listener.policies, rule.policies);
  if (rule.invalid !== undefined) throw new Error(rule.invalid);
  if (broken !== undefined) throw new Error(`Policy ${broken.id}: ${broken.invalid}`);
  const { arrival, forwarding } = stageFilters(rule.filters);
  const checks = addressChecks([route.listener, rule], features).concat(access ? features.access(access) : []);
  const { early, late } = checks.length === 0 ? { early: [], late: rateLimits } : aroundAccess(rateLimits);
  const limits = late.length > 0 ? features.rateLimits(late) : undefined;
  // Before the credentials are looked at, so that once these are spent a right guess gets the same 429 as a wrong one.
  if (early.length > 0) checks.unshift(features.rateLimits(early));
  const forRefusals = checks.length === 0 ? [] : arrival.filter(changesOnlyResponses);
  const llm = llmRoleOf(route);
  const shares = sharesOf(route, rule, features, llm !== undefined);
  const choice = new BackendChoice(shares, features.backends);

  const stages: (Filter | undefined)[] = [
    // Before anything reads the body.
    route.isReserved && withoutReservedTrailers,
    // Before the checks, as each SDK sends its key in a header of its own, and knows only its own API's errors.
    ...(llm === 'serves' ? [inShapeOfApi, keyFromAnySdk(access)] : []),
    // Next, so that a caller who is refused reaches no filter, other bucket or cached response.
    ...withResponseFilters(
      checks,
      forRefusals.map((config) => createFilter(config, features)),
    ),
    // Next, so that limits and cache keys can use the headers they set, and what they add to a response is on every
    // 429 and cache hit without being stored.
    ...arrival.map((config) => createFilter(config, features)),
    // Beside the limits, so that the access log names the tenant that they charge.
    features.noteHeaders,
    // Before the cache, so that a hit is counted and charged like any other request.
    limits && access ? unlessPreflight(limits) : limits,
    // Outside the retries, so that a call is charged once, for the answer that its client gets.
    llm && LlmCall.watch,
    // Just outside the cache, which must neither take a session for a credential nor store a new one.
    features.sessions.filter(route) ?? (cache && features.sessions.hide),
    // With no policy too, as a write must invalidate what another rule has cached for its URL.
    features.cache(cache),
    // After the policies, which match, key and purge by the URL that was asked for. A mirror gets what the backend
    // gets: nothing that was refused or found in the cache, and one copy however many attempts follow.
    ...forwarding.map((config) => createFilter(config, features)),
    // Inside the cache, so that it bounds a shared fill too, and a stale response can stand in for a late one.
    timeout(rule.timeouts?.request),
    // Inside the limits, so that a request is charged once, and outside the choice, so that it may go elsewhere.
    retry(rule.retry, choice, features.metrics, llm === 'serves' ? isInference : undefined),
    timeout(rule.timeouts?.backendRequest),
  ];
  const filters = stages.filter((stage) => stage !== undefined);
  const [first] = shares;
  if (first === undefined) return compose(filters, noBackend);
  const hasNoChoice = shares.length === 1 && !first.standby && rule.retry === undefined;
  const holdsBackend = rule.sessionPersistence?.holdsBackend;
  const toChosen: Handler = (request) =>
    (choice.next(request.attempts, holdsBackend && request.sessions) ?? first).handler(request);
  return compose(filters, hasNoChoice ? first.handler : toChosen);
}

const noBackend: Handler = () => localReply(causes.invalidConfig, 'This route has no valid backend');

type Share = WeightedBackend & { handler: Handler };

function sharesOf(route: Route, { backends }: RuleConfig, features: RouteFeatures, hasCalls: boolean): Share[] {
  const first = (share: WeightedBackend) => (hasCalls || share.models !== undefined ? [llmAttempt(share)] : []);
  // After every filter, so that no mirror, authorisation service or user's filter is shown the credential.
  const last = (share: WeightedBackend) => lastFilters(route, share, (id) => features.backends.shared(id)?.config);
  return backends
    .filter(({ weight }) => weight > 0)
    .map((share) => ({
      ...share,
      handler:
        share.backend === undefined
          ? noBackend
          : compose(
              [...first(share), ...backendFilters(share.filters, features), ...last(share)],
              features.backend(share.backend),
            ),
    }));
}
