import type { BackendConfig, GatewayConfig, RouteConfig } from '../../config.ts';
import { emptyConfig } from '../../services/config-changes.ts';
import { LOOPBACK } from './peers.ts';

/** The listeners' numbers, which are bound as any free port. The second sends its requests to the first, over HTTP/2. */
export const [DIRECT, BY_HTTP2] = [1, 2];

function routeFor(name: string): RouteConfig {
  const matches = [{ path: { type: 'PathPrefix' as const, value: '/' }, headers: [], queryParams: [] }];
  return {
    kind: 'HTTPRoute',
    namespace: 'warm-up',
    name,
    createdAt: 0,
    internal: false,
    redirectsFrom: [],
    attachments: [{ listener: name, hostnames: [] }],
    rules: [{ matches, filters: [], backends: [{ backend: name, weight: 1, filters: [] }], policies: {} }],
  };
}

/** `directPort` is where the first listener has been bound, once that is known and the second is wanted. */
export function warmUpConfig(backendPort: number, directPort?: number): GatewayConfig {
  const config = emptyConfig('warm-up/warm-up');
  const add = (listener: number, protocol: BackendConfig['protocol'], port: number): void => {
    config.listeners[protocol] = { port: listener, protocol: 'HTTP', policies: {} };
    config.routes[protocol] = routeFor(protocol);
    config.backends[protocol] = { protocol, endpoints: [{ host: LOOPBACK, port }] };
  };
  add(DIRECT, 'http1', backendPort);
  if (directPort !== undefined) add(BY_HTTP2, 'h2c', directPort);
  return config;
}

/** Without HTTP/2 traffic its code is left cold, as V8 optimises the shared code better for one protocol alone. */
export function expectsHttp2(configs: readonly GatewayConfig[]): boolean {
  return configs.some(
    ({ listeners, backends }) =>
      Object.values(listeners).some(({ protocol }) => protocol === 'HTTPS') ||
      Object.values(backends).some(({ protocol }) => protocol === 'h2c'),
  );
}
