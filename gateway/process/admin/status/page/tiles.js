/** @import { Report } from './feed.js' */
/** @import { Tone } from './parts.js' */
import { element, styled } from './dom.js';
import { bytes, count, rate, share } from './format.js';
import { totalOf } from './resources.js';

const MAX_SAMPLES = 60;

/** @type {{ title: string, tone: Tone, read: (report: Report) => number, format: (value: number) => string }[]} */
const TILES = [
  { title: 'Requests/s', tone: 'blue', read: ({ traffic }) => traffic.requests, format: rate },
  { title: '5xx/s', tone: 'red', read: ({ traffic }) => traffic.serverErrors, format: rate },
  { title: 'Cache hits/s', tone: 'teal', read: ({ cache }) => cache.hitsPerSecond, format: rate },
  { title: 'Requests in flight', tone: 'violet', read: ({ traffic }) => traffic.active, format: count },
  { title: 'Memory counted', tone: 'grey', read: ({ memory }) => totalOf(memory.holders), format: bytes },
];

/** @type {number[][]} */
const samples = [];

/** @param {Report} report */
export function tiles(report) {
  samples.push(TILES.map(({ read }) => read(report)));
  if (samples.length > MAX_SAMPLES) samples.shift();
  return TILES.map(({ title, tone, read, format }, i) => {
    const history = samples.map((sample) => sample[i] ?? 0);
    const peak = Math.max(...history);
    const bars = history.map((value) => styled(element('span', ''), { height: share(value, peak) }));
    const figure = element('strong', '', format(read(report)));
    return element(
      'div',
      `tile ${tone}`,
      element('span', 'muted', title),
      figure,
      element('div', 'sparkline', ...bars),
    );
  });
}
