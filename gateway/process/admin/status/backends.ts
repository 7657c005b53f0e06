import type { BackendConfig, GatewayConfig } from '../../../config.ts';
import { keys } from '../../../services/telemetry/recorder/live-status.ts';
import { type Figures, sum } from './figures.ts';
import { heaviest, searchText } from './listing.ts';
import type { BackendRow, Health, Listing, Load } from './report.ts';

const MAX_ENDPOINTS = 8;

/** Trouble is listed before any amount of traffic. */
function weigh({ health, requests, active }: Load): number {
  return health === 'ready' ? requests + active : Number.MAX_SAFE_INTEGER;
}

/** Each worker judges an endpoint for itself, and the worst verdict is shown. */
function loadOf(key: string, figures: Figures): Load {
  const failures = figures.of(key, 'failures');
  const isFailing = failures > 0 || figures.of(key, 'suspect') > 0;
  const health = figures.of(key, 'ejected') > 0 ? 'ejected' : isFailing ? 'failing' : 'ready';
  return { requests: figures.of(key, 'requests'), failures, active: figures.of(key, 'active'), health };
}

function healthOf({ invalid }: BackendConfig, endpoints: readonly Load[]): Health {
  if (invalid !== undefined) return 'invalid';
  if (endpoints.length === 0) return 'no endpoints';
  if (endpoints.every(({ health }) => health === 'ready')) return 'ready';
  return endpoints.some(({ health }) => health === 'ready') ? 'degraded' : 'failing';
}

function rowOf(gateway: string, id: string, backend: BackendConfig, figures: Figures): BackendRow {
  const endpoints = backend.endpoints.map(({ host, port }) => ({
    address: `${host.includes(':') ? `[${host}]` : host}:${port}`,
    ...loadOf(keys.endpoint(gateway, id, host, port), figures),
  }));
  return {
    gateway,
    id,
    requests: sum(endpoints.map(({ requests }) => requests)),
    failures: sum(endpoints.map(({ failures }) => failures)),
    active: sum(endpoints.map(({ active }) => active)),
    health: healthOf(backend, endpoints),
    endpoints: heaviest(endpoints, weigh, MAX_ENDPOINTS),
  };
}

/** Those that the filter names, or that the routes which it matches use. */
export function listBackends(
  configs: readonly GatewayConfig[],
  figures: Figures,
  filter: string,
  used: ReadonlySet<string>,
): Listing<BackendRow> {
  const rows = configs.flatMap(({ name, backends }) =>
    Object.entries(backends)
      .filter(([id]) => used.has(id) || searchText(id).includes(filter))
      .map(([id, backend]) => rowOf(name, id, backend, figures)),
  );
  return heaviest(
    rows.sort((a, b) => (a.id < b.id ? -1 : 1)),
    weigh,
  );
}
