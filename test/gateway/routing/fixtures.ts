// Gateway config and requests made by hand, for tests that need no socket.
import { Exchange } from '../../../gateway/engine/exchange.ts';
import { HeaderList } from '../../../gateway/engine/headers.ts';
import { Request } from '../../../gateway/engine/request.ts';
import { Response } from '../../../gateway/engine/response.ts';
import { Metrics } from '../../../gateway/services/telemetry/metrics.ts';

export function request(target, { host = 'example.com', method = 'GET', headers = {}, body } = {}) {
  const exchange = new Exchange({ address: '127.0.0.1', port: 80, tls: undefined }, 'HTTP/1.1');
  const [, path, query] = /^([^?]*)(.*)$/.exec(target);
  return new Request(exchange, method, host, path, query, HeaderList.from(headers), body);
}

const pathMatch =
  (type) =>
  (value, more = {}) => ({ path: { type, value }, headers: [], queryParams: [], ...more });
export const prefix = pathMatch('PathPrefix');
export const exact = pathMatch('Exact');
export const pattern = pathMatch('RegularExpression');
export const equals = (name, value) => ({ type: 'Exact', name, value });
export const like = (name, value) => ({ type: 'RegularExpression', name, value });

export function rule(matches = prefix('/'), more = {}) {
  const backends = [{ backend: 'app', weight: 1, filters: [] }];
  return { matches: [matches].flat(), filters: [], backends, policies: {}, ...more };
}

export function routeConfig(name, rules, { hostnames = [], listener = 'http', ...more } = {}) {
  const fixed = { kind: 'HTTPRoute', namespace: 'default', createdAt: 0, internal: false, redirectsFrom: [] };
  return { ...fixed, name, attachments: [{ listener, hostnames }], rules: [rules].flat(), ...more };
}

export function listener(more = {}) {
  return { port: 80, protocol: 'HTTP', policies: {}, ...more };
}

export function gatewayConfig(routes, listeners = { http: listener() }) {
  const byKey = Object.fromEntries(routes.map((route) => [`${route.kind}/${route.namespace}/${route.name}`, route]));
  return { name: 'default/edge', settings: { replicas: 1 }, listeners, routes: byKey, backends: {}, purges: {} };
}

/** Features that write their names, and the URL that they saw, in `trail`. */
export function recordingFeatures() {
  const trail = [];
  const note = (name) => (request, next) => {
    trail.push(`${name} ${request.authority}${request.path}`);
    return next(request);
  };
  return {
    trail,
    metrics: new Metrics(),
    backend: (id) => (request) => note(id)(request, () => new Response(200)),
    backends: { shared: () => undefined, now: Date.now },
    sessions: { filter: () => undefined },
    rateLimits: (policies) => note(`limits:${policies.map(({ id }) => id)}`),
    cache: (policy) => (policy ? note(`cache:${policy.id}`) : (request, next) => next(request)),
    extension(name) {
      if (name === 'unknown') throw new Error('There is no such filter');
      return note(name);
    },
  };
}
