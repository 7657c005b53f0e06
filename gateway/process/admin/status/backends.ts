import type { BackendConfig } from '../../../config.ts';
import { type Figures, sum } from './figures.ts';
import { heaviest, listing } from './listing.ts';
import type { BackendOutline } from './outline.ts';
import type { BackendRow, Health, Listing, TrafficLoad } from './report.ts';

const MAX_ENDPOINTS = 8;
/** The worst first. */
const TROUBLES = ['unhealthy', 'ejected', 'paused', 'failing', 'recovering'] as const;

/** Trouble is listed before any amount of traffic. */
function weigh({ health, requests, active }: TrafficLoad): number {
  return health === 'ready' ? requests + active : Number.MAX_SAFE_INTEGER;
}

/** Each worker judges an endpoint for itself, and the worst verdict is shown. */
function loadOf(key: string, figures: Figures): TrafficLoad {
  const failures = figures.of(key, 'failures');
  const health = TROUBLES.find((trouble) => figures.of(key, trouble) > 0) ?? (failures > 0 ? 'failing' : 'ready');
  return { requests: figures.of(key, 'requests'), failures, active: figures.of(key, 'active'), health };
}

function healthOf({ invalid }: BackendConfig, endpoints: readonly TrafficLoad[]): Health {
  if (invalid !== undefined) return 'invalid';
  const states = new Set(endpoints.map(({ health }) => health));
  if (states.size < 2) return endpoints[0]?.health ?? 'no endpoints';
  return states.has('ready') || states.has('recovering') ? 'degraded' : 'failing';
}

function rowOf({ gateway, id, config: backend, subjects, text }: BackendOutline, figures: Figures): BackendRow {
  const endpoints = backend.endpoints.map(({ host, port }, i) => ({
    address: `${host.includes(':') ? `[${host}]` : host}:${port}`,
    ...loadOf(subjects[i] as string, figures),
  }));
  return {
    gateway,
    id,
    policies: backend.policy?.ids ?? [],
    standby: backend.policy?.standby === true,
    checkInterval: backend.policy?.healthCheck?.interval,
    text,
    requests: sum(endpoints.map(({ requests }) => requests)),
    failures: sum(endpoints.map(({ failures }) => failures)),
    active: sum(endpoints.map(({ active }) => active)),
    health: healthOf(backend, endpoints),
    endpoints: heaviest(endpoints, weigh, MAX_ENDPOINTS),
  };
}

export function listBackends(
  backends: readonly BackendOutline[],
  figures: Figures,
  isWanted: (backend: BackendOutline) => boolean,
): Listing<BackendRow> {
  const { rows, total } = listing(
    backends,
    (backend) => {
      const { config, subjects } = backend;
      const isQuiet = config.invalid === undefined && subjects.length > 0 && figures.isIdle(subjects);
      return isQuiet ? 0 : weigh(rowOf(backend, figures));
    },
    isWanted,
  );
  return { rows: rows.map((backend) => rowOf(backend, figures)), total };
}
