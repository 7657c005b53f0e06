import type {
  AccessPolicy,
  FilterConfig,
  ListenerConfig,
  Policies,
  RedirectPolicy,
  RouteConfig,
  RuleConfig,
} from '../config.ts';
import type { Handler } from '../engine/filter.ts';
import { intern } from '../engine/headers.ts';
import type { ServedRoute } from '../engine/request.ts';
import type { CacheKeyState } from '../filters/cache/key.ts';
import { type NameTest, spellingsOf } from '../filters/forgery.ts';
import { routesByModel } from '../filters/llm/routes.ts';
import type { RedirectState } from '../filters/redirect/rules.ts';
import { isGatewayHeader } from '../protocols/sanitise.ts';
import type { TrafficState } from '../services/telemetry/traffic.ts';
import type { RouteFeatures } from './features.ts';
import { buildPipeline } from './pipeline.ts';
import { accessInForce, redirectInForce } from './policies.ts';
import { protectionsOf } from './protections.ts';

/** A rule on a listener. Its handler is built by its first request, so a rule without traffic costs a few fields. */
export class ServedRule implements ServedRoute, RedirectState, CacheKeyState, TrafficState {
  // What every request reads comes first, to lie together in memory.
  readonly internal: boolean;
  readonly patient: boolean;
  readonly timed: boolean;
  readonly redirect: RedirectPolicy | undefined;
  readonly access: AccessPolicy | undefined;
  readonly isReserved: NameTest | undefined;
  readonly hasExtension: boolean;
  readonly routesByModel: boolean;
  #handler: Handler | undefined;
  redirectRules: RedirectState['redirectRules'] = undefined;
  cacheScope: CacheKeyState['cacheScope'] = undefined;
  trafficSeries: TrafficState['trafficSeries'] = undefined;
  readonly id: string;
  readonly gateway: string;
  readonly config: RouteConfig;
  readonly ruleIndex: number;
  readonly listenerName: string;
  readonly listener: ListenerConfig;
  readonly #features: RouteFeatures;
  #protections: readonly string[] | undefined;

  constructor(
    gateway: string,
    listenerName: string,
    listener: ListenerConfig,
    config: RouteConfig,
    ruleIndex: number,
    features: RouteFeatures,
  ) {
    const rule = config.rules[ruleIndex] as RuleConfig;
    this.id = intern(`${config.namespace}/${config.name}`);
    this.gateway = gateway;
    this.config = config;
    this.ruleIndex = ruleIndex;
    this.listenerName = listenerName;
    this.listener = listener;
    this.internal = config.internal;
    this.patient = config.kind === 'GRPCRoute';
    this.timed = rule.timeouts !== undefined || rule.filters.some(({ type }) => type === 'IdleTimeout');
    this.redirect = redirectInForce(listener.policies, rule.policies);
    this.access = accessInForce(listener.policies, rule.policies);
    this.isReserved = reservedBy(rule.policies);
    this.hasExtension = hasExtension(rule) || rule.backends.some(hasExtension);
    this.routesByModel = routesByModel(rule);
    this.#features = features;
  }

  get protections(): readonly string[] {
    this.#protections ??= protectionsOf(this);
    return this.#protections;
  }

  get handler(): Handler {
    this.#handler ??= buildPipeline(this, this.#features);
    return this.#handler;
  }
}

const reserved = new WeakMap<string[], NameTest>();

/** The gateway's own headers are no client's any more, and stay. */
function reservedBy({ reservedHeaders }: Policies): NameTest | undefined {
  if (reservedHeaders === undefined) return undefined;
  const test = reserved.get(reservedHeaders) ?? spellingsOf(reservedHeaders.filter((key) => !isGatewayHeader(key)));
  reserved.set(reservedHeaders, test);
  return test;
}

function hasExtension({ filters }: { filters: FilterConfig[] }): boolean {
  return filters.some(({ type }) => type === 'Extension');
}
