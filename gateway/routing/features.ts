import type { AccessPolicy, CachePolicy, ListenerConfig, RateLimitPolicy, RuleConfig } from '../config.ts';
import type { Filter, Handler } from '../engine/filter.ts';
import type { Sessions } from '../filters/sessions/index.ts';
import type { Metrics } from '../services/telemetry/metrics.ts';
import type { Backends } from './weights.ts';

/** Each is asked at a rule's first request, and what it gives is kept for as long as the rule is unchanged. */
export interface RouteFeatures {
  backend(id: string): Handler;
  readonly backends: Backends;
  readonly sessions: Pick<Sessions, 'filter' | 'hide'>;
  /** Throws if the policy cannot be served as written. */
  access(policy: AccessPolicy): Filter;
  addresses(holder: ListenerConfig | RuleConfig): Filter;
  rateLimits(policies: RateLimitPolicy[]): Filter;
  cache(policy: CachePolicy | undefined): Filter;
  /** Throws if the filter is unknown or refuses its options. */
  extension(name: string, options: Record<string, string>): Filter;
  /** Set where the access log reads request headers. */
  readonly noteHeaders?: Filter | undefined;
  readonly metrics: Metrics;
}
