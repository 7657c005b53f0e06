import type { GatewayConfig, RateLimitPolicy } from '../../../config.ts';
import { keys } from '../../../services/telemetry/recorder/live-status.ts';
import type { AdminTarget } from '../target.ts';
import { listBackends } from './backends.ts';
import { reportBuckets } from './buckets.ts';
import { Figures, sum } from './figures.ts';
import { hasAll, listing, searchText } from './listing.ts';
import { distinct, outlineOf, policyRows, type RouteOutline } from './outline.ts';
import type { ListenerRow, Listing, StatusReport } from './report.ts';
import { listRequests } from './requests.ts';
import { reportCache, reportMemory, total } from './resources.ts';
import { BucketSurvey } from './survey.ts';

const MAX_WORDS = 8;

/** However many pages are open, they share one survey. */
const surveys = new WeakMap<AdminTarget, BucketSurvey>();

/** Everything that the page shows. The page does the filtering: `filter` only adds rows that would not have had room. */
export async function reportStatus(target: AdminTarget, parameters: URLSearchParams): Promise<StatusReport> {
  const words = parameters.get('filter')?.match(/\S+/g)?.slice(0, MAX_WORDS) ?? [];
  const at = Date.now();
  const [workers, metrics] = await Promise.all([target.status(), target.metrics()]);
  const configs = target.configs();
  const figures = new Figures(workers);
  const outlines = configs.map(outlineOf);
  const credentialHeaders = outlines.flatMap((outline) => outline.credentialHeaders);

  const all = outlines.flatMap(({ routes }) => routes);
  const routesWith = (some: string[]) => (some.length === 0 ? [] : all.filter(({ row }) => hasAll(row.text, some)));
  const withAll = routesWith(words);
  // The last word may be a bucket's value.
  const matching = new Set(withAll.length > 0 ? withAll : routesWith(words.slice(0, -1)));
  const rateOf = ({ subjects }: RouteOutline): number => figures.total(subjects, 'requests');
  const routes = listing(
    all,
    (route) => (route.row.invalid || route.row.missing.length > 0 ? Number.MAX_SAFE_INTEGER : rateOf(route)),
    (route) => matching.has(route),
  );
  const busiest = routes.rows.toSorted((a, b) => rateOf(b) - rateOf(a));
  const limitsOn = (some: RouteOutline[]): RateLimitPolicy[] =>
    distinct(
      some.flatMap(({ rateLimits }) => rateLimits),
      ({ id }) => id,
    );
  const used = new Set([...matching].flatMap(({ row }) => row.backends));
  const survey = surveys.get(target) ?? new BucketSurvey((query) => target.usage(query));
  surveys.set(target, survey);

  return {
    at,
    gateways: configs.map(({ name }) => name),
    ready: target.ready(),
    workers: metrics.filter(({ gauges }) => gauges.length > 0).length,
    traffic: { ...figures.traffic([keys.all]), active: total(metrics, 'hopgate_active_requests') },
    listeners: listListeners(configs, figures, words),
    routes: { ...routes, rows: routes.rows.map(({ row, subjects }) => ({ ...row, ...figures.traffic(subjects) })) },
    backends: listBackends(
      outlines.flatMap(({ backends }) => backends),
      figures,
      ({ id, text }) => used.has(id) || (words.length > 0 && hasAll(text, words)),
    ),
    buckets: reportBuckets(survey, {
      all: limitsOn([...busiest, ...all]),
      matching: limitsOn([...busiest.filter((route) => matching.has(route)), ...matching]),
      words,
      credentialHeaders,
      hasAccounts: outlines.some(({ hasAccounts }) => hasAccounts),
    }),
    cache: reportCache(metrics, figures),
    memory: reportMemory(metrics),
    requests: listRequests(workers, Number(parameters.get('since')), credentialHeaders),
    unrecorded: sum(workers.map(({ unrecorded }) => unrecorded)),
  };
}

function listListeners(configs: readonly GatewayConfig[], figures: Figures, words: string[]): Listing<ListenerRow> {
  const rows = configs.flatMap(({ name: gateway, listeners }) =>
    Object.entries(listeners).map(([name, listener]) => {
      const { protocol, port, hostname = '*' } = listener;
      const [address, policies] = [`${hostname}:${port}`, policyRows(listener.policies)];
      const text = searchText(gateway, name, protocol, address, ...policies.map(({ id }) => id));
      return { gateway, name, protocol, address, policies, text, ...figures.traffic([keys.listener(listener)]) };
    }),
  );
  return listing(
    rows,
    ({ requests }) => requests,
    ({ text }) => hasAll(text, words),
  );
}
