/** @import { BackendRow, Health, StatusReport } from '../report.ts' */
/** @import { Column, Tone } from './parts.js' */
import { element } from './dom.js';
import { count } from './format.js';
import { chip, heading, howMany, rateCell, table } from './parts.js';

/** @type {Record<Health, Tone>} */
const TONES = {
  ready: 'green',
  degraded: 'amber',
  failing: 'red',
  ejected: 'red',
  unhealthy: 'red',
  invalid: 'red',
  'no endpoints': 'red',
};

/** @param {BackendRow} backend */
function endpointsCell({ endpoints: { rows, total } }) {
  const lines = rows.map(({ address, health }) =>
    element('div', `dot ${TONES[health]}`, element('code', '', address), health !== 'ready' && ` ${health}`),
  );
  return element('div', '', ...lines, total > rows.length && element('div', 'muted', `+${total - rows.length}`));
}

/** @param {BackendRow} backend */
function nameCell({ id, policies, standby }) {
  const policy = `${standby ? 'Standby, by ' : ''}BackendPolicy ${policies.join(', ')}`;
  return element('div', '', element('span', 'name', id), policies.length > 0 && element('div', 'muted', policy));
}

/** @type {Column<BackendRow>[]} */
const COLUMNS = [
  { title: 'Backend', cell: nameCell },
  { title: 'Health', cell: ({ health }) => chip(TONES[health], health) },
  { title: 'Endpoints', cell: endpointsCell },
  { title: 'In flight', isFigure: true, cell: ({ active }) => element('span', active ? '' : 'muted', count(active)) },
  { title: 'Requests/s', isFigure: true, cell: ({ requests }) => rateCell(requests) },
  { title: 'Failures/s', isFigure: true, cell: ({ failures }) => rateCell(failures, 'red') },
];

/** @param {StatusReport} report */
export function backendsSection({ backends }) {
  return [heading('Backends', howMany(backends)), table(COLUMNS, backends.rows, 'None.')];
}
