/** @import { BackendRow } from '../report.ts' */
/** @import { Report } from './feed.js' */
/** @import { Filter } from './filter.js' */
/** @import { Column } from './parts.js' */
import { element } from './dom.js';
import { matchingRows } from './filter.js';
import { count, duration } from './format.js';
import { chip, heading, healthTone, howMany, NOTHING_MATCHES, rateCell, several, table } from './parts.js';

/** @param {BackendRow} backend */
function endpointsCell({ endpoints: { rows, total } }) {
  const lines = rows.map(({ address, health }) =>
    element('div', `dot ${healthTone(health)}`, element('code', '', address), health !== 'ready' && ` ${health}`),
  );
  const more = total > rows.length && element('div', 'muted', `+${total - rows.length}`);
  return total > 0 && element('div', '', ...lines, more);
}

/** @param {BackendRow} backend */
function nameCell({ id, policies, standby, requests, active }) {
  const role = standby && (requests + active > 0 ? chip('amber', 'standby, in use') : chip('grey', 'standby'));
  const policy = policies.length > 0 && element('div', 'muted', `BackendPolicy ${policies.join(', ')}`);
  return element('div', '', several([element('span', 'name', id), role]), policy);
}

/** @param {BackendRow} backend */
function healthCell({ health, checkInterval }) {
  const checks = checkInterval === undefined ? 'no health check' : `checked every ${duration(checkInterval)}`;
  return several([chip(healthTone(health), health), element('span', 'muted', checks)]);
}

/** @type {Column<BackendRow>[]} */
const COLUMNS = [
  { title: 'Backend', cell: nameCell },
  { title: 'Health', cell: healthCell },
  { title: 'Endpoints', cell: endpointsCell },
  { title: 'In flight', isFigure: true, cell: ({ active }) => element('span', active ? '' : 'muted', count(active)) },
  { title: 'Requests/s', isFigure: true, cell: ({ requests }) => rateCell(requests) },
  { title: 'Failures/s', isFigure: true, cell: ({ failures }) => rateCell(failures, 'red') },
];

/**
 * @param {Report} report
 * @param {Filter} filter
 */
export function backendsSection({ backends, routes }, filter) {
  const rows = matchingRows(backends.rows, filter, ({ id }) => routes.rows.filter((it) => it.backends.includes(id)));
  const empty = backends.total > 0 ? NOTHING_MATCHES : 'None.';
  return [heading('Backends', howMany(rows, backends)), table(COLUMNS, rows, empty)];
}
