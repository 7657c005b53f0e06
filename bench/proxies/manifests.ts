import { readFileSync } from 'node:fs';
import { AUDIENCE, apiKeyOf, ISSUER, keySet } from '../harness/credentials.ts';
import type { Stage } from '../harness/stage.ts';
import {
  type App,
  appsOf,
  LIMIT_PER_SECOND,
  routePrefix,
  TENANTS,
  tenantOf,
  type Workload,
} from '../harness/workload.ts';

const GATEWAY_API = 'gateway.networking.k8s.io';

/** What a user would write for that work, as YAML documents. */
export async function manifestsFor(stage: Stage, workload: Workload, port: number): Promise<string> {
  const resources = [...gateway(stage, workload, port), ...routing(workload, await stage.originFor(workload))];
  return resources.map((one) => JSON.stringify(one)).join('\n---\n');
}

export function resource(apiVersion: string, kind: string, name: string, body: object, labels?: object): object {
  return { apiVersion, kind, metadata: { name, namespace: 'default', labels }, ...body };
}

function gateway(stage: Stage, { protocol }: Workload, port: number): object[] {
  const tls = { protocol: 'HTTPS', tls: { certificateRefs: [{ name: 'edge' }] } };
  const listener = { name: 'main', port, ...(protocol === 'http' || protocol === 'h2c' ? { protocol: 'HTTP' } : tls) };
  const spec = { gatewayClassName: 'hopgate', listeners: [listener] };
  const data = {
    'tls.crt': readFileSync(stage.certificateFile, 'base64'),
    'tls.key': readFileSync(stage.keyFile, 'base64'),
  };
  return [
    resource(`${GATEWAY_API}/v1`, 'Gateway', 'edge', { spec }),
    resource('v1', 'Secret', 'edge', { type: 'kubernetes.io/tls', data }),
  ];
}

function routing({ work, routes, backend, accounts, unmetered }: Workload, originPort: number): object[] {
  if (routes !== undefined) return appsOf(routes).flatMap((one) => app(one, originPort));
  const all = [...service('origin', originPort, backend && 'kubernetes.io/h2c'), route('all', '/', 'origin')];
  switch (work) {
    case 'cached':
      return [...all, policy('CachePolicy', 'cache', ['all'], {})];
    case 'limited':
      return [
        ...all,
        route('download', '/download', 'origin'),
        policy('InternalRedirectPolicy', 'follow', ['download'], { follow: {} }),
        limit('tenant', ['download'], [TENANT], 'Local'),
      ];
    case 'redis':
      return [
        ...all,
        limit('tenant', ['all'], [TENANT], 'Shared'),
        limit('client', ['all'], [{ key: 'client', remoteAddress: {} }], 'Shared'),
        limit('everyone', ['all'], [], 'Shared'),
      ];
    case 'local':
    case 'shared':
      return [...all, limit('tenant', ['all'], [TENANT], work === 'local' ? 'Local' : 'Shared')];
    case 'quota':
    case 'ledger': {
      const quota = { limit: { tokens: 1e12, resets: 'Month' }, ...(work === 'ledger' && { ledger: {} }) };
      return [...all, limit('tenant', ['all'], [TENANT], 'Shared', quota)];
    }
    case 'download':
    case 'largeDownload':
      return [...all, ...downloads({ accounts, unmetered })];
    case 'chat':
      return [...all, limit('tenant', ['all'], [TENANT], 'Local', { hitsAddend: { llm: {} } })];
    case 'prompt':
      return [...all, ...llmBudget(accounts)];
    case 'apiKey':
      return [
        ...all,
        apiKeys(),
        policy('AccessPolicy', 'callers', ['all'], { apiKeys: { secretRefs: [{ name: 'keys' }] } }),
      ];
    case 'jwt':
      return [
        ...all,
        policy('AccessPolicy', 'callers', ['all'], { jwt: { issuer: ISSUER, audiences: [AUDIENCE], jwks: keySet() } }),
      ];
    case 'signed':
      return [
        ...service('origin', originPort),
        route('all', '/', 'origin', [
          { type: 'ExtensionRef', extensionRef: { group: '', kind: 'ConfigMap', name: 'signature' } },
        ]),
        resource('v1', 'ConfigMap', 'signature', { data: { filter: 'signature' } }),
      ];
    default:
      return all;
  }
}

/** The library of examples/downloads, behind the route `all`. */
function downloads({ accounts, unmetered }: Pick<Workload, 'accounts' | 'unmetered'>): object[] {
  const store = route('store', '/store', 'origin') as { metadata: object };
  const quota = {
    limit: { tokens: '1T', resets: 'Month' },
    hitsAddend: { format: '%BYTES_SENT%' },
    onExhausted: 'Stop',
    ledger: accounts && {},
  };
  const handoff = { handoff: {}, allowedRoutes: [{ name: 'store' }], copyToRequest: [CUSTOMER.header] };
  return [
    { ...store, metadata: { ...store.metadata, annotations: { 'hopgate.io/internal': 'true' } } },
    policy('InternalRedirectPolicy', 'downloads', ['all'], handoff),
    policy('CachePolicy', 'store', ['store'], { key: { includeCopiedHeaders: false } }),
    ...(unmetered ? [] : [limit('tenant', ['store'], [accounts ? ACCOUNT : CUSTOMER], 'Shared', quota)]),
    ...(accounts ? [policy('AccessPolicy', 'callers', ['all'], { apiKeys: { issued: true } })] : []),
  ];
}

/** Keys and a monthly budget of tokens, as in examples/llm-budget, on a route of their own. */
function llmBudget(accounts: Workload['accounts']): object[] {
  const quota = { limit: { tokens: '1T', resets: 'Month' }, hitsAddend: { llm: {} }, ledger: accounts && {} };
  const keys = accounts ? { issued: true } : { secretRefs: [{ name: 'keys' }] };
  return [
    route('llm', '/v1', 'origin'),
    apiKeys(),
    policy('AccessPolicy', 'callers', ['llm'], { apiKeys: keys }),
    limit('tenant', ['llm'], [ACCOUNT], 'Shared', quota),
  ];
}

function apiKeys(): object {
  const tenants = Array.from({ length: TENANTS }, (_, index) => tenantOf(index));
  return resource('v1', 'Secret', 'keys', {
    stringData: Object.fromEntries(tenants.map((one) => [one, apiKeyOf(one)])),
  });
}

function app({ name, numbers }: App, originPort: number): object[] {
  const routes = numbers.map((number) => `route-${number}`);
  return [
    ...service(name, originPort),
    ...numbers.map((number) => route(`route-${number}`, routePrefix(number), name)),
    policy('InternalRedirectPolicy', name, routes, { handoff: {} }),
    policy('CachePolicy', name, routes, {}),
    limit(name, routes, [TENANT], 'Local'),
  ];
}

function service(name: string, port: number, appProtocol?: string): object[] {
  const slice = { addressType: 'IPv4', ports: [{ name: 'http', port }], endpoints: [{ addresses: ['127.0.0.1'] }] };
  return [
    resource('v1', 'Service', name, { spec: { ports: [{ name: 'http', port: 80, appProtocol }] } }),
    resource('discovery.k8s.io/v1', 'EndpointSlice', name, slice, { 'kubernetes.io/service-name': name }),
  ];
}

function route(name: string, prefix: string, backend: string, filters?: object[]): object {
  const rule = {
    matches: [{ path: { type: 'PathPrefix', value: prefix } }],
    filters,
    backendRefs: [{ name: backend, port: 80 }],
  };
  return resource(`${GATEWAY_API}/v1`, 'HTTPRoute', name, { spec: { parentRefs: [{ name: 'edge' }], rules: [rule] } });
}

export function policy(kind: string, name: string, routes: string[], spec: object): object {
  const targetRefs = routes.map((target) => ({ group: GATEWAY_API, kind: 'HTTPRoute', name: target }));
  return resource('hopgate.io/v1alpha1', kind, name, { spec: { targetRefs, ...spec } });
}

const TENANT = { key: 'tenant', header: 'X-Tenant' };
/** The app names it, going by the client's X-Tenant as it would by a session. */
const CUSTOMER = { key: 'customer', header: 'X-Customer', onMissing: 'Deny' };
const ACCOUNT = { key: 'account', claim: 'sub' };

function limit(name: string, routes: string[], entries: object[], scope: 'Local' | 'Shared', more = {}): object {
  return policy('RateLimitDescriptor', name, routes, {
    entries,
    scope,
    limit: { tokens: LIMIT_PER_SECOND, per: '1s' },
    ...more,
  });
}
