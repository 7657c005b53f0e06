import type { CachePolicy, RateLimitPolicy, RuleConfig } from '../config.ts';
import { causes, localReply } from '../engine/failure.ts';
import { compose, type Filter, type Handler } from '../engine/filter.ts';
import type { Route } from '../engine/route.ts';
import { retry } from '../filters/retry.ts';
import { timeout } from '../filters/timeout.ts';
import { log } from '../telemetry/log.ts';
import type { Metrics } from '../telemetry/metrics.ts';
import { policiesInForce } from './policies.ts';
import { backendFilters, createFilter, stageFilters } from './route-filters.ts';
import { splitByWeight } from './weights.ts';

/** Each is asked at a rule's first request, and what it gives is kept for as long as the rule is unchanged. */
export interface RouteFeatures {
  backend(id: string): Handler;
  rateLimits(policies: RateLimitPolicy[], route: Route): Filter;
  cache(policy: CachePolicy): Filter;
  /** Throws if the filter is unknown or refuses its options. */
  extension(name: string, options: Record<string, string>): Filter;
  readonly metrics: Metrics;
}

/** What one hop goes through. A rule that cannot be served as written answers 500, and no other rule notices. */
export function buildPipeline(route: Route, features: RouteFeatures): Handler {
  try {
    return assemble(route, route.config.rules[route.ruleIndex] as RuleConfig, features);
  } catch (error) {
    const reason = error instanceof Error ? error.message : String(error);
    log.warn({ route: route.id, rule: route.ruleIndex, reason }, 'A rule cannot be served, and answers 500');
    return () => localReply(causes.invalidConfig, 'This route is not configured correctly');
  }
}

function assemble(route: Route, rule: RuleConfig, features: RouteFeatures): Handler {
  const { rateLimits, cache, broken } = policiesInForce(route.listener.policies, rule.policies);
  if (rule.invalid !== undefined) throw new Error(rule.invalid);
  if (broken !== undefined) throw new Error(`Policy ${broken.id}: ${broken.invalid}`);
  const { arrival, forwarding } = stageFilters(rule.filters);

  const stages: (Filter | undefined)[] = [
    // First, so that limits and cache keys can use the headers they set, and what they add to a response is on every
    // 429 and cache hit without being stored.
    ...arrival.map((config) => createFilter(config, features)),
    // Before the cache, so that a hit is counted and charged like any other request.
    rateLimits.length > 0 ? features.rateLimits(rateLimits, route) : undefined,
    cache && features.cache(cache),
    // After the policies, which match, key and purge by the URL that was asked for. A mirror gets what the backend
    // gets: nothing that was refused or found in the cache, and one copy however many attempts follow.
    ...forwarding.map((config) => createFilter(config, features)),
    // Inside the cache, so that it bounds a shared fill too, and a stale response can stand in for a late one.
    timeout(rule.timeouts?.request),
    // Inside the limits, so that a request is charged once, and outside the choice, so that it may go elsewhere.
    retry(rule.retry),
    timeout(rule.timeouts?.backendRequest),
  ];
  const filters = stages.filter((stage) => stage !== undefined);
  return compose(filters, chooseBackend(rule, features));
}

const noBackend: Handler = () => localReply(causes.invalidConfig, 'This route has no valid backend');

function chooseBackend({ backends }: RuleConfig, features: RouteFeatures): Handler {
  const shares = backends
    .filter(({ weight }) => weight > 0)
    .map(({ backend, weight, filters }) => ({
      weight,
      handler:
        backend === undefined ? noBackend : compose(backendFilters(filters, features), features.backend(backend)),
    }));
  return shares.length === 0 ? noBackend : splitByWeight(shares);
}
