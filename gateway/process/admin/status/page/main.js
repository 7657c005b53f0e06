/** @import { StatusReport } from '../report.ts' */
/** @import { Tone } from './parts.js' */
import { backendsSection } from './backends.js';
import { bucketsSection } from './buckets.js';
import { byId, update } from './dom.js';
import { plural } from './format.js';
import { chip } from './parts.js';
import { showRequests } from './requests.js';
import { cacheSection, memorySection } from './resources.js';
import { listenersSection, routesSection } from './routes.js';
import { tiles } from './tiles.js';

const POLL_MS = 1000;
const TIMEOUT_MS = 10_000;
const SECTIONS = {
  tiles,
  routes: routesSection,
  backends: backendsSection,
  buckets: bucketsSection,
  cache: cacheSection,
  memory: memorySection,
  listeners: listenersSection,
};

const filter = /** @type {HTMLInputElement} */ (byId('filter'));
let paused = false;
let shownFilter = '';
/** Ends the wait for the next poll. */
let wake = () => {};

/**
 * @param {Tone} tone
 * @param {string} text
 */
function showState(tone, text) {
  update(byId('state'), [chip(tone, text)]);
  document.querySelector('main')?.classList.toggle('stale', tone === 'red');
}

/** @param {StatusReport} report */
function show(report) {
  const { gateways, workers } = report;
  const serving = gateways.length === 1 ? gateways[0] : plural(gateways.length, 'Gateway');
  byId('serving').textContent = `${serving} · ${plural(workers, 'worker')}`;
  byId('requests-note').textContent = report.skipsRequests ? 'a sample, as they come too fast to record them all' : '';
  for (const [id, section] of Object.entries(SECTIONS)) update(byId(id), section(report));
  showRequests(report.requests);
}

/**
 * @param {string} wanted
 * @returns {Promise<StatusReport | undefined>}
 */
async function fetchReport(wanted) {
  try {
    const url = `/status?${new URLSearchParams({ filter: wanted })}`;
    const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    return response.ok ? await response.json() : undefined;
  } catch {
    return undefined;
  }
}

filter.addEventListener('input', () => wake());
byId('pause').addEventListener('click', () => {
  paused = !paused;
  byId('pause').setAttribute('aria-pressed', String(paused));
  wake();
});

// A hidden or paused page polls too: it is what keeps the gateway recording while its reader sends requests.
for (;;) {
  const wanted = filter.value;
  const report = await fetchReport(wanted);
  if (report === undefined) showState('red', 'no answer');
  else {
    if (paused) showState('grey', 'paused');
    else showState(report.ready ? 'green' : 'amber', report.ready ? 'live' : 'not ready');
    if (!paused || wanted !== shownFilter) show(report);
    shownFilter = wanted;
  }
  if (filter.value !== wanted) continue;
  await new Promise((resolve) => {
    wake = () => resolve(undefined);
    setTimeout(resolve, POLL_MS);
  });
}
