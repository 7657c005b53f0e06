/** @import { Report } from './feed.js' */
/** @import { Tone } from './parts.js' */
import { backendsSection } from './backends.js';
import { accountsSection, bucketsSection } from './buckets.js';
import { byId, update } from './dom.js';
import { fetchReport } from './feed.js';
import { FAILED, parseFilter } from './filter.js';
import { plural } from './format.js';
import { chip } from './parts.js';
import { showRequests } from './requests.js';
import { cacheSection, memorySection } from './resources.js';
import { listenersSection, routesSection } from './routes.js';
import { tiles } from './tiles.js';

const POLL_MS = 1000;
const SECTIONS = {
  accounts: accountsSection,
  buckets: bucketsSection,
  routes: routesSection,
  backends: backendsSection,
  cache: cacheSection,
  memory: memorySection,
  listeners: listenersSection,
};

const input = /** @type {HTMLInputElement} */ (byId('filter'));
/** @type {Report | undefined} The latest, or the one from before the pause. */
let shown;
let paused = false;
let answers = true;
/** Ends the wait for the next poll. */
let wake = () => {};

/** @returns {[Tone, string]} */
function state() {
  if (!answers) return ['red', 'no answer'];
  if (paused) return ['grey', 'paused'];
  return shown?.ready ? ['green', 'live'] : ['amber', 'not ready'];
}

function render() {
  update(byId('state'), [chip(...state())]);
  document.querySelector('main')?.classList.toggle('stale', !answers);
  byId('pause').setAttribute('aria-pressed', String(paused));
  if (shown === undefined) return;
  const filter = parseFilter(input.value);
  const { gateways, workers } = shown;
  const serving = gateways.length === 1 ? gateways[0] : plural(gateways.length, 'Gateway');
  byId('serving').textContent = `${serving} · ${plural(workers, 'worker')}`;
  for (const [id, section] of Object.entries(SECTIONS)) update(byId(id), section(shown, filter));
  showRequests(shown, filter);
}

function refresh() {
  render();
  wake();
}

input.addEventListener('input', refresh);
byId('pause').addEventListener('click', () => {
  paused = !paused;
  refresh();
});
byId('failed').addEventListener('click', () => {
  const others = (input.value.match(/\S+/g) ?? []).filter((term) => term.toLowerCase() !== FAILED);
  input.value = (parseFilter(input.value).onlyFailed ? others : [...others, FAILED]).join(' ');
  refresh();
});

// A hidden or paused page polls too: it is what keeps the gateway recording while its reader sends requests.
for (;;) {
  const typed = input.value;
  const report = await fetchReport(parseFilter(typed).words);
  answers = report !== undefined;
  if (report !== undefined && !paused) {
    shown = report;
    update(byId('tiles'), tiles(report));
  }
  render();
  if (input.value !== typed) continue;
  await new Promise((resolve) => {
    wake = () => resolve(undefined);
    setTimeout(resolve, POLL_MS);
  });
}
