import type { AccessPolicy, FilterConfig, ListenerConfig, RedirectPolicy, RouteConfig, RuleConfig } from '../config.ts';
import type { Handler } from '../engine/filter.ts';
import { intern } from '../engine/headers.ts';
import type { Route } from '../engine/route.ts';
import { buildPipeline, type RouteFeatures } from './pipeline.ts';
import { accessInForce, redirectInForce } from './policies.ts';

/** A rule on a listener. Its handler is built by its first request, so a rule without traffic costs a few fields. */
export class ServedRule implements Route {
  // What every request reads comes first, to lie together in memory.
  readonly internal: boolean;
  readonly patient: boolean;
  readonly timed: boolean;
  readonly redirect: RedirectPolicy | undefined;
  readonly access: AccessPolicy | undefined;
  readonly hasExtension: boolean;
  #handler: Handler | undefined;
  redirectRules: Route['redirectRules'] = undefined;
  cacheScope: string | undefined = undefined;
  trafficSeries: Route['trafficSeries'] = undefined;
  readonly id: string;
  readonly gateway: string;
  readonly config: RouteConfig;
  readonly ruleIndex: number;
  readonly listener: ListenerConfig;
  readonly #features: RouteFeatures;

  constructor(
    gateway: string,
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
    this.listener = listener;
    this.internal = config.internal;
    this.patient = config.kind === 'GRPCRoute';
    this.timed = rule.timeouts !== undefined;
    this.redirect = redirectInForce(listener.policies, rule.policies);
    this.access = accessInForce(listener.policies, rule.policies);
    this.hasExtension = hasExtension(rule) || rule.backends.some(hasExtension);
    this.#features = features;
  }

  get handler(): Handler {
    this.#handler ??= buildPipeline(this, this.#features);
    return this.#handler;
  }
}

function hasExtension({ filters }: { filters: FilterConfig[] }): boolean {
  return filters.some(({ type }) => type === 'Extension');
}
