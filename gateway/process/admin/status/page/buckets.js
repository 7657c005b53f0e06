/** @import { BucketRow, StatusReport } from '../report.ts' */
/** @import { Column } from './parts.js' */
import { element } from './dom.js';
import { bytes, count } from './format.js';
import { heading, meter, table } from './parts.js';

/** @param {BucketRow} bucket */
function spentMeter({ spent, limit }) {
  if (limit === null) return undefined;
  return meter([{ tone: spent >= limit ? 'red' : spent >= 0.8 * limit ? 'amber' : 'violet', value: spent }], limit);
}

/** @param {BucketRow} bucket */
function spentText({ spent, limit, unit }) {
  const format = unit === 'bytes' ? bytes : count;
  return element('span', '', format(spent), limit !== null && element('span', 'muted', ` of ${format(limit)}`));
}

/** @type {Column<BucketRow>[]} */
const COLUMNS = [
  { title: 'Limit', cell: ({ policy }) => element('span', 'name', policy) },
  { title: 'Bucket', cell: ({ key }) => element('code', '', key || '(the only one)') },
  { title: '', cell: spentMeter },
  { title: 'Spent', isFigure: true, cell: spentText },
];

/** @param {StatusReport} report */
export function bucketsSection({ buckets: { rows, descriptors, surveyed, unanswered } }) {
  const note = surveyed < descriptors ? `in ${surveyed} of ${count(descriptors)} limits` : '';
  const whenEmpty = descriptors === 0 ? 'There are no rate limits.' : 'Nothing spent has been found.';
  const failures = unanswered.map((id) => element('p', 'empty', `The store of ${id} did not answer.`));
  return [heading('Fullest buckets', note), table(COLUMNS, rows, whenEmpty), ...failures];
}
