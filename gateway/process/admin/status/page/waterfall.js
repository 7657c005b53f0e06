/** @import { RecordedRequest, Step } from '../../../../services/telemetry/recorder/live-status.ts' */
/** @import { Tone } from './parts.js' */
import { element, styled } from './dom.js';
import { duration, share } from './format.js';
import { statusChip } from './parts.js';

/** @type {Record<Step['kind'], Tone>} */
const TONES = { request: 'grey', hop: 'blue', backend: 'teal', filter: 'green', event: 'violet' };
/** @type {Partial<Record<Step['kind'], string>>} */
const PREFIXES = { request: 'request to ', hop: 'hop ', backend: 'backend ' };

/** @param {Record<string, string>} details */
function detailsOf(details) {
  const items = Object.entries(details).map(([name, value]) =>
    element('span', '', `${name} `, element('b', '', value)),
  );
  return element('span', 'details', ...items);
}

/**
 * @param {Step} step
 * @param {number} whole
 */
function stepRow(step, whole) {
  const { kind, title, status, start, depth } = step;
  const label = element(
    'div',
    'label',
    element('span', kind === 'hop' ? 'name' : '', `${PREFIXES[kind] ?? ''}${title}`),
    status !== undefined && statusChip(status),
    kind !== 'request' && detailsOf(step.details),
  );
  const bar = element('span', `bar ${step.failed ? 'red' : TONES[kind]}`);
  const track = element(
    'div',
    'track',
    styled(bar, { start: share(start, whole), width: share(step.duration, whole) }),
  );
  const time = element('span', 'figure muted', kind === 'event' ? '' : duration(step.duration));
  return element('div', `step ${kind === 'request' ? 'whole' : kind}`, styled(label, { depth }), track, time);
}

/** @param {RecordedRequest | undefined} request */
export function waterfall(request) {
  if (request === undefined) return [element('span', 'muted', 'Choose a request to see its hops.')];
  const { method, path, steps } = request;
  const whole = Math.max(...steps.map((step) => step.start + step.duration));
  return [
    element('h3', '', element('code', '', `${method} ${path}`)),
    detailsOf(steps[0]?.details ?? {}),
    element('div', 'steps', ...steps.map((step) => stepRow(step, whole))),
  ];
}
