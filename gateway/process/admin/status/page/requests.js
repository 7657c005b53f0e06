/** @import { RecordedRequest } from '../../../../services/telemetry/recorder/live-status.ts' */
import { byId, element, update } from './dom.js';
import { duration } from './format.js';
import { statusChip } from './parts.js';
import { waterfall } from './waterfall.js';

/** @type {Map<string, HTMLElement>} Kept between refreshes, so that the focus and a click stay with their request. */
let rows = new Map();
/** @type {RecordedRequest | undefined} It stays open when it has left the list. */
let chosen;

/** @param {RecordedRequest | undefined} request */
function choose(request) {
  chosen = request;
  for (const [id, row] of rows) row.setAttribute('aria-current', String(id === chosen?.id));
  update(byId('waterfall'), waterfall(chosen));
}

/** @param {RecordedRequest} request */
function rowOf(request) {
  const { status, method, path, steps, routes, cache, endedAt } = request;
  const way = [routes.join(' → ') || 'no route', cache && `cache ${cache}`, steps[0]?.details.cause];
  const row = element(
    'button',
    'request',
    statusChip(status),
    element('code', '', `${method} ${path}`),
    element('span', 'figure', duration(steps[0]?.duration ?? 0)),
    element('span', 'muted way', way.filter(Boolean).join(' · ')),
    element('span', 'figure muted', new Date(endedAt).toLocaleTimeString('en-GB')),
  );
  row.addEventListener('click', () => choose(request));
  return row;
}

/** @param {RecordedRequest[]} requests */
export function showRequests(requests) {
  const list = byId('requests');
  const earlier = rows;
  rows = new Map(requests.map((request) => [request.id, earlier.get(request.id) ?? rowOf(request)]));
  for (const [id, row] of earlier) if (!rows.has(id)) row.remove();
  for (const [i, row] of [...rows.values()].entries()) {
    if (list.children[i] !== row) list.insertBefore(row, list.children[i] ?? null);
  }
  choose(chosen);
}
