/** @import { RecordedStep } from '../../../../services/telemetry/recorder/live-status.ts' */
/** @import { RequestRow } from '../report.ts' */
/** @import { Tone } from './parts.js' */
import { element, styled } from './dom.js';
import { duration, share } from './format.js';
import { details, outcomeChip, statusChip } from './parts.js';

/** @type {Record<RecordedStep['kind'], Tone>} */
const TONES = { request: 'grey', hop: 'blue', backend: 'teal', filter: 'green', event: 'violet' };
/** @type {Partial<Record<RecordedStep['kind'], string>>} */
const PREFIXES = { hop: 'hop ', backend: 'backend ' };

/**
 * @param {RecordedStep} step
 * @param {RequestRow} request
 * @param {number} whole
 */
function stepRow(step, request, whole) {
  const { kind, title, status, start, depth } = step;
  const label = element(
    'div',
    'label',
    element('span', kind === 'hop' ? 'name' : '', `${PREFIXES[kind] ?? ''}${title}`),
    kind === 'request' ? outcomeChip(request) : status !== undefined && statusChip(status),
    kind !== 'request' && details(step.details),
  );
  const failed = step.failed || (kind === 'request' && request.isCut);
  const bar = element('span', `bar ${failed ? 'red' : TONES[kind]}`);
  const track = element(
    'div',
    'track',
    styled(bar, { start: share(start, whole), width: share(step.duration, whole) }),
  );
  const time = element('span', 'figure muted', kind === 'event' ? '' : duration(step.duration));
  return element('div', `step ${kind === 'request' ? 'whole' : kind}`, styled(label, { depth }), track, time);
}

/** @param {RequestRow} request */
export function waterfall(request) {
  const whole = Math.max(...request.steps.map((step) => step.start + step.duration));
  return element('div', 'steps', ...request.steps.map((step) => stepRow(step, request, whole)));
}
