/** @import { RequestRow } from '../report.ts' */
/** @import { Report } from './feed.js' */
/** @import { Filter } from './filter.js' */
import { byId, element, update } from './dom.js';
import { matchesRequest } from './filter.js';
import { count, duration, plural, timeOfDay } from './format.js';
import { howMany, NOTHING_MATCHES, outcomeChip } from './parts.js';
import { requestDetail } from './request-detail.js';

const list = byId('requests');
const detail = byId('detail');

/** @type {Map<string, HTMLElement>} Kept between refreshes, so that the focus and a click stay with their request. */
let rows = new Map();
/** @type {RequestRow | undefined} It stays listed and open when the gateway has forgotten it. */
let chosen;
let now = 0;

/** The list is one stop for the Tab key. */
function showChoice() {
  const current = rows.get(chosen?.id ?? '');
  for (const row of rows.values()) {
    row.setAttribute('aria-current', String(row === current));
    row.tabIndex = row === (current ?? list.firstElementChild) ? 0 : -1;
  }
  update(detail, requestDetail(chosen, now));
}

/** @param {RequestRow} request */
function rowOf(request) {
  const { method, host, path, failure, routes, cache, endedAt } = request;
  const way = [routes.join(' → '), cache && `cache ${cache}`, host].filter(Boolean).join(' · ');
  const row = element(
    'button',
    'request',
    outcomeChip(request),
    element('code', '', `${method} ${path}`),
    element('span', 'figure', duration(request.duration)),
    element('span', 'muted way', failure && element('b', 'cause', `${failure} · `), way),
    element('span', 'figure muted', timeOfDay(endedAt)),
  );
  const choose = () => {
    chosen = request;
    showChoice();
  };
  row.addEventListener('focus', choose);
  row.addEventListener('click', () => {
    choose();
    // On a narrow screen the detail is below the list.
    detail.scrollIntoView({ block: 'nearest' });
  });
  return row;
}

list.addEventListener('keydown', (event) => {
  const row = /** @type {Element} */ (event.target);
  const next = {
    ArrowDown: row.nextElementSibling ?? row,
    ArrowUp: row.previousElementSibling ?? row,
    Home: list.firstElementChild,
    End: list.lastElementChild,
  }[event.key];
  if (!(next instanceof HTMLElement)) return;
  event.preventDefault();
  next.focus({ preventScroll: true });
  next.scrollIntoView({ block: 'nearest' });
});

/** @param {RequestRow[]} requests */
function showRows(requests) {
  const earlier = rows;
  rows = new Map(requests.map((request) => [request.id, earlier.get(request.id) ?? rowOf(request)]));
  for (const [id, row] of earlier) if (!rows.has(id)) row.remove();
  for (const [i, row] of [...rows.values()].entries()) {
    if (list.children[i] !== row) list.insertBefore(row, list.children[i] ?? null);
  }
}

/**
 * @param {Report} report
 * @param {Filter} filter
 */
export function showRequests({ requests, unrecorded, at }, filter) {
  now = at;
  const forgotten = chosen === undefined || requests.some(({ id }) => id === chosen?.id) ? [] : [chosen];
  const all = [...requests, ...forgotten].sort((a, b) => b.endedAt - a.endedAt);
  const matching = all.filter((request) => matchesRequest(request, filter));
  showRows(matching);
  showChoice();
  list.dataset.empty = all.length > 0 ? NOTHING_MATCHES : 'None yet. Send the gateway a request, and it appears here.';
  const sampled =
    unrecorded > 0 ? ` · a sample, with failures first: ${plural(unrecorded, 'request')} came too fast to record` : '';
  byId('requests-note').textContent = howMany(matching, { total: all.length }) + sampled;
  byId('failed').textContent = `${count(all.filter(({ failure }) => failure !== undefined).length)} failed`;
  byId('failed').setAttribute('aria-pressed', String(filter.onlyFailed));
}
