/** @import { ListenerRow, PolicyRow, RouteRow, StatusReport, Traffic } from '../report.ts' */
/** @import { Column, Tone } from './parts.js' */
import { element } from './dom.js';
import { chip, heading, howMany, rateCell, several, table } from './parts.js';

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

/** @param {StatusReport} report */
export function routesSection({ routes, gateways }) {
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
    { title: 'Backends', cell: ({ backends }) => several(backends.map((id) => element('span', '', id))) },
    ...TRAFFIC,
  ];
  return [heading('Routes', howMany(routes)), table(columns, routes.rows, 'None.')];
}

/** @param {StatusReport} report */
export function listenersSection({ listeners }) {
  /** @type {Column<ListenerRow>[]} */
  const columns = [
    { title: 'Listener', cell: ({ name }) => element('span', 'name', name) },
    { title: 'Gateway', cell: ({ gateway }) => gateway },
    { title: 'Protocol', cell: ({ protocol }) => protocol },
    { title: 'Host and port', cell: ({ hostname = '*', port }) => element('code', '', `${hostname}:${port}`) },
    { title: 'Policies', cell: ({ policies }) => several(policies.map(policyChip)) },
    ...TRAFFIC,
  ];
  return [heading('Listeners', howMany(listeners)), table(columns, listeners.rows, 'None.')];
}
