import type { GatewayConfig, RateLimitPolicy } from '../../../config.ts';
import { keys, MAX_LISTED_REQUESTS } from '../../../services/telemetry/recorder/live-status.ts';
import type { AdminTarget } from '../target.ts';
import { listBackends } from './backends.ts';
import { BucketSurvey } from './buckets.ts';
import { Figures } from './figures.ts';
import { heaviest, searchText } from './listing.ts';
import { outlineOf, policyRows, type RouteOutline } from './outline.ts';
import type { ListenerRow, Listing, StatusReport } from './report.ts';
import { reportCache, reportMemory, total } from './resources.ts';

/** However many pages are open, they share one survey. */
const surveys = new WeakMap<AdminTarget, BucketSurvey>();

/** Everything that the page shows, narrowed to what has `wanted` in it. */
export async function reportStatus(target: AdminTarget, wanted: string): Promise<StatusReport> {
  const filter = wanted.trim().toLowerCase();
  const [workers, metrics] = await Promise.all([target.status(filter), target.metrics()]);
  const configs = target.configs();
  const figures = new Figures(workers);
  const outlines = configs.map(outlineOf);
  const matching = outlines.flatMap(({ routes }) => routes.filter(({ text }) => text.includes(filter)));
  const rateOf = ({ subjects }: RouteOutline): number => figures.total(subjects, 'requests');
  const routes = heaviest(matching, (route) => (route.row.invalid ? Number.MAX_SAFE_INTEGER : rateOf(route)));
  // A backend is also found through the routes that use it.
  const used = new Set(filter === '' ? [] : matching.flatMap(({ row }) => row.backends));
  const backends = outlines.flatMap(({ backends }) => backends.filter(({ id }) => id.includes(filter) || used.has(id)));

  const descriptors = new Map<string, RateLimitPolicy>();
  for (const { rateLimits } of routes.rows.toSorted((a, b) => rateOf(b) - rateOf(a)).concat(matching)) {
    for (const policy of rateLimits) descriptors.set(policy.id, policy);
  }
  const survey = surveys.get(target) ?? new BucketSurvey((query) => target.usage(query));
  surveys.set(target, survey);

  return {
    gateways: configs.map(({ name }) => name),
    ready: target.ready(),
    workers: metrics.filter(({ gauges }) => gauges.length > 0).length,
    traffic: {
      ...figures.traffic([keys.all]),
      active: total(metrics, 'hopgate_active_requests'),
    },
    listeners: listListeners(configs, figures, filter),
    routes: { ...routes, rows: routes.rows.map(({ row, subjects }) => ({ ...row, ...figures.traffic(subjects) })) },
    backends: listBackends(backends, figures),
    buckets: survey.latest(
      [...descriptors.values()],
      outlines.flatMap(({ credentialHeaders }) => credentialHeaders),
    ),
    cache: reportCache(metrics, figures),
    memory: reportMemory(metrics),
    requests: workers
      .flatMap(({ requests }) => requests)
      .sort((a, b) => b.endedAt - a.endedAt)
      .slice(0, MAX_LISTED_REQUESTS),
    skipsRequests: workers.some(({ skips }) => skips),
  };
}

function listListeners(configs: readonly GatewayConfig[], figures: Figures, filter: string): Listing<ListenerRow> {
  const rows = configs.flatMap(({ name: gateway, listeners }) =>
    Object.entries(listeners).map(([name, listener]) => {
      const { protocol, port, hostname, policies } = listener;
      const traffic = figures.traffic([keys.listener(listener)]);
      return { gateway, name, protocol, port, hostname, policies: policyRows(policies), ...traffic };
    }),
  );
  return heaviest(
    rows.filter(({ name, protocol, port, hostname }) => searchText(name, protocol, port, hostname).includes(filter)),
    ({ requests }) => requests,
  );
}
