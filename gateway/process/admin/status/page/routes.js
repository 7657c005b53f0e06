/** @import { ListenerRow, PolicyRow, RouteRow, Traffic } from '../report.ts' */
/** @import { Report } from './feed.js' */
/** @import { Filter } from './filter.js' */
/** @import { Column, Tone } from './parts.js' */
import { element } from './dom.js';
import { matchingRows } from './filter.js';
import { chip, heading, healthTone, howMany, NOTHING_MATCHES, rateCell, several, table } from './parts.js';

/** @type {Record<PolicyRow['kind'], Tone>} */
const POLICY_TONES = { access: 'green', redirect: 'blue', limit: 'violet', cache: 'teal' };

/** @type {Column<Traffic>[]} */
const TRAFFIC = [
  { title: 'Requests/s', isFigure: true, cell: ({ requests }) => rateCell(requests) },
  { title: '4xx/s', isFigure: true, cell: ({ clientErrors }) => rateCell(clientErrors, 'amber') },
  { title: '5xx/s', isFigure: true, cell: ({ serverErrors }) => rateCell(serverErrors, 'red') },
];

/** @param {PolicyRow} policy */
function policyChip({ kind, id, invalid }) {
  const made = chip(
    invalid ? 'red' : POLICY_TONES[kind],
    `${invalid ? 'invalid ' : ''}${kind}: ${id.split('/').pop()}`,
  );
  made.title = id;
  return made;
}

/**
 * @param {RouteRow} route
 * @param {Report} report
 */
function backendsCell({ backends, missing, gateway }, report) {
  const names = backends.map((id) => {
    const { health = 'ready', standby } =
      report.backends.rows.find((it) => it.id === id && it.gateway === gateway) ?? {};
    return several([id, standby && chip('grey', 'standby'), health !== 'ready' && chip(healthTone(health), health)]);
  });
  const title = 'This Service or port does not exist, or the route may not use it';
  const lost = missing.map((id) => several([id, Object.assign(chip('red', 'missing Service'), { title })]));
  return several([...lost, ...names]);
}

/**
 * @param {Report} report
 * @param {Filter} filter
 */
export function routesSection(report, filter) {
  const { routes, gateways } = report;
  /** @param {RouteRow} route */
  const name = ({ id, kind, internal, invalid, gateway }) =>
    several([
      element('span', 'name', id),
      gateways.length > 1 && element('span', 'muted', `on ${gateway}`),
      kind !== 'HTTPRoute' && chip('grey', kind),
      internal && chip('grey', 'internal'),
      invalid && chip('red', 'invalid'),
    ]);
  /** @param {string[]} texts */
  const codes = (texts) => several(texts.map((text) => element('code', '', text)));
  /** @type {Column<RouteRow>[]} */
  const columns = [
    { title: 'Route', cell: name },
    {
      title: 'Matches',
      cell: ({ hostnames, matches }) =>
        several([hostnames.length > 0 && element('span', 'muted', codes(hostnames)), codes(matches)]),
    },
    {
      title: 'Policies and filters',
      cell: ({ policies, filters }) => several([...policies.map(policyChip), ...filters.map((it) => chip('grey', it))]),
    },
    { title: 'Backends', cell: (route) => backendsCell(route, report) },
    ...TRAFFIC,
  ];
  const rows = matchingRows(routes.rows, filter);
  return [heading('Routes', howMany(rows, routes)), table(columns, rows, routes.total > 0 ? NOTHING_MATCHES : 'None.')];
}

/**
 * @param {Report} report
 * @param {Filter} filter
 */
export function listenersSection({ listeners }, filter) {
  /** @type {Column<ListenerRow>[]} */
  const columns = [
    { title: 'Listener', cell: ({ name }) => element('span', 'name', name) },
    { title: 'Gateway', cell: ({ gateway }) => gateway },
    { title: 'Protocol', cell: ({ protocol }) => protocol },
    { title: 'Host and port', cell: ({ address }) => element('code', '', address) },
    { title: 'Policies', cell: ({ policies }) => several(policies.map(policyChip)) },
    ...TRAFFIC,
  ];
  const rows = matchingRows(listeners.rows, filter);
  const empty = listeners.total > 0 ? NOTHING_MATCHES : 'None.';
  return [heading('Listeners', howMany(rows, listeners)), table(columns, rows, empty)];
}
