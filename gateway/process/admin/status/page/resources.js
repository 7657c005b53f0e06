/** @import { Report } from './feed.js' */
/** @import { Tone } from './parts.js' */
import { element } from './dom.js';
import { bytes, count, plural } from './format.js';
import { heading, meter } from './parts.js';

/** @typedef {{ name: string, tone: Tone, value: number }} Part */

/** @type {Record<string, Tone>} */
const OUTCOME_TONES = {
  hit: 'green',
  stale: 'teal',
  revalidated: 'blue',
  collapsed: 'violet',
  partial: 'violet',
  miss: 'amber',
};
/** @type {Record<string, Tone>} */
const HOLDER_TONES = { base: 'grey', cache: 'teal', connections: 'blue', requests: 'green', replay: 'amber' };
const PRESSURES = ['there is room', 'short: buffers have shrunk', 'full: new work is refused'];

/**
 * @param {Record<string, number>} values
 * @param {Record<string, Tone>} tones
 * @param {Tone} otherwise
 * @returns {Part[]}
 */
function partsOf(values, tones, otherwise) {
  return Object.entries(values)
    .filter(([, value]) => value > 0)
    .map(([name, value]) => ({ name, value, tone: tones[name] ?? otherwise }))
    .sort((a, b) => b.value - a.value);
}

/** @param {Record<string, number>} values */
export function totalOf(values) {
  return Object.values(values).reduce((total, value) => total + value, 0);
}

/**
 * @param {string} title
 * @param {string} figure
 * @param {Node[]} more
 */
function gauge(title, figure, ...more) {
  const line = element('div', 'spread', element('span', 'name', title), element('span', 'figure', figure));
  return element('div', 'gauge', line, ...more);
}

/**
 * @param {Part[]} parts
 * @param {(value: number) => string} format
 */
function legend(parts, format) {
  const items = parts.map(({ name, tone, value }) => element('span', `dot ${tone}`, `${name} ${format(value)}`));
  return element('div', 'legend', ...items);
}

/** @param {Report} report */
export function cacheSection({ cache }) {
  const outcomes = partsOf(cache.outcomes, OUTCOME_TONES, 'grey');
  const requests = totalOf(cache.outcomes);
  const filled = meter([{ tone: 'teal', value: cache.bytes }], cache.budget);
  return [
    heading('Cache', ''),
    gauge('Since the start', plural(requests, 'request'), meter(outcomes, requests), legend(outcomes, count)),
    gauge('In memory', `${plural(cache.entries, 'object')}, ${bytes(cache.bytes)} of ${bytes(cache.budget)}`, filled),
    gauge('On disk', `${plural(cache.diskObjects, 'object')}, ${bytes(cache.diskBytes)}`),
  ];
}

/** @param {Report} report */
export function memorySection({ memory: { holders, budget, resident, pressure } }) {
  const parts = partsOf(holders, HOLDER_TONES, 'violet');
  return [
    heading('Memory budget', PRESSURES[pressure] ?? ''),
    gauge('Counted', `${bytes(totalOf(holders))} of ${bytes(budget)}`, meter(parts, budget), legend(parts, bytes)),
    gauge('Resident', bytes(resident), meter([{ tone: 'blue', value: resident }], budget)),
  ];
}
