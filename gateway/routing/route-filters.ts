import type { FilterConfig, ListenerConfig, RuleConfig } from '../config.ts';
import type { Filter, Handler } from '../engine/filter.ts';
import type { Route } from '../engine/route.ts';
import { listsOf } from '../filters/access/addresses.ts';
import { clientCertificate } from '../filters/client-certificate.ts';
import { cors } from '../filters/cors.ts';
import { errorPages } from '../filters/error-pages.ts';
import { externalAuth } from '../filters/external-auth/index.ts';
import { hostSetBy, requestHeaderModifier, responseHeaderModifier } from '../filters/header-modifier.ts';
import { idleTimeout } from '../filters/idle-timeout.ts';
import { keyFromAnySdk } from '../filters/llm/key-headers.ts';
import { routeByModel } from '../filters/llm/route-by-model.ts';
import { requestMirror } from '../filters/request-mirror.ts';
import { requestRedirect } from '../filters/request-redirect.ts';
import { respond } from '../filters/respond.ts';
import { rewrite } from '../filters/rewrite.ts';
import { setHeaders } from '../filters/set-headers.ts';
import { urlRewrite } from '../filters/url-rewrite.ts';
import type { RouteFeatures } from './features.ts';

/** A header modifier's Host is a rewrite of the URL, as a request keeps its host apart from its headers. */
function withHostRewrites(configs: FilterConfig[]): FilterConfig[] {
  return configs.flatMap((config): FilterConfig[] => {
    const hostname = config.type === 'RequestHeaderModifier' ? hostSetBy(config) : undefined;
    return hostname === undefined ? [config] : [config, { type: 'URLRewrite', hostname }];
  });
}

/** Tells each ExternalAuth which headers the rule has removed before it, and has not set again. */
function withRemovedHeaders(configs: FilterConfig[]): FilterConfig[] {
  const removed = new Set<string>();
  return configs.map((config) => {
    if (config.type === 'RequestHeaderModifier') {
      for (const name of config.remove) removed.add(name.toLowerCase());
      for (const { name } of [...config.set, ...config.add]) removed.delete(name.toLowerCase());
    }
    if (config.type !== 'ExternalAuth') return config;
    const removedBefore = [...removed];
    // From here on they may hold what this service has set.
    removed.clear();
    return { ...config, removedBefore };
  });
}

/**
 * A rule's filters, parted into those that run on arrival and those that wait until the request is forwarded.
 * Rewrites and mirrors wait, unless a user's filter comes after them: that one must find them done.
 * `route-by-model` always waits, so that its own rule's rate limits hold too.
 */
export function stageFilters(given: FilterConfig[]): { arrival: FilterConfig[]; forwarding: FilterConfig[] } {
  const configs = withRemovedHeaders(withHostRewrites(given));
  const lastExtension = configs.findLastIndex(({ type }) => type === 'Extension');
  const waits = ({ type }: FilterConfig, index: number): boolean =>
    type === 'IdleTimeout' ||
    type === 'RouteByModel' ||
    (index > lastExtension && (type === 'URLRewrite' || type === 'Rewrite' || type === 'RequestMirror'));
  return { arrival: configs.filter((config, index) => !waits(config, index)), forwarding: configs.filter(waits) };
}

export function backendFilters(configs: FilterConfig[], features: RouteFeatures): Filter[] {
  return withHostRewrites(configs).map((config) => createFilter(config, features));
}

function backendOf({ backend }: { backend?: string }, features: RouteFeatures): Handler | undefined {
  return backend === undefined ? undefined : features.backend(backend);
}

export function addressChecks(holders: (ListenerConfig | RuleConfig)[], features: RouteFeatures): Filter[] {
  return holders.filter((holder) => listsOf(holder).length > 0).map((holder) => features.addresses(holder));
}

/** What decides whether a caller may use a model's route. */
function checksOf({ config, ruleIndex, access }: Route, features: RouteFeatures): Filter[] {
  const checks = addressChecks([config.rules[ruleIndex] as RuleConfig], features);
  return checks.concat(keyFromAnySdk(access) ?? [], access ? features.access(access) : []);
}

/** Throws where the config cannot be served as written. */
export function createFilter(config: FilterConfig, features: RouteFeatures): Filter {
  switch (config.type) {
    case 'RequestHeaderModifier':
      return requestHeaderModifier(config);
    case 'ResponseHeaderModifier':
      return responseHeaderModifier(config);
    case 'RequestRedirect':
      return requestRedirect(config);
    case 'URLRewrite':
      return urlRewrite(config);
    case 'RequestMirror':
      return requestMirror(config.fraction, features.backend(config.backend), features.metrics);
    case 'CORS':
      return cors(config);
    case 'ExternalAuth':
      return externalAuth(config, backendOf(config, features), features.metrics);
    case 'Rewrite':
      return rewrite(config);
    case 'ErrorPages':
      return errorPages(config, backendOf(config, features));
    case 'IdleTimeout':
      return idleTimeout(config.milliseconds);
    case 'RouteByModel':
      return routeByModel((route) => checksOf(route, features));
    case 'Respond':
      return respond(config);
    case 'SetHeaders':
      return setHeaders(config);
    case 'ClientCertificate':
      return clientCertificate(config);
    case 'Extension':
      return features.extension(config.filter, config.options);
  }
}
