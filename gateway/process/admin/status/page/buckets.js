/** @import { BucketRow, Listing } from '../report.ts' */
/** @import { Report } from './feed.js' */
/** @import { Filter } from './filter.js' */
/** @import { Column } from './parts.js' */
import { element } from './dom.js';
import { matchingRows } from './filter.js';
import { amount, amountOf, count, dateAndTime, fromNow } from './format.js';
import { fullness, heading, howMany, NOTHING_MATCHES, table } from './parts.js';

/** Figures that are older say so. */
const FRESH_MS = 5000;

/** @param {BucketRow} bucket */
function spentCell({ spent, limit, unit }) {
  return limit ? amountOf(spent, limit, unit) : amount(spent, unit);
}

/**
 * @param {BucketRow} bucket
 * @param {number} now
 */
function refillCell({ refillsAt }, now) {
  if (refillsAt === undefined) return undefined;
  const cell = element('span', '', refillsAt > now ? fromNow(refillsAt, now) : 'now');
  cell.title = dateAndTime(refillsAt);
  return cell;
}

/**
 * @param {{ title: string, column: string, whenEmpty: string }} words
 * @param {Listing<BucketRow>} listing
 * @param {Report} report
 * @param {Filter} filter
 */
function section({ title, column, whenEmpty }, listing, { at, routes, buckets }, filter) {
  const { descriptors, surveyed, foundAt = at, unanswered, isSearching } = buckets;
  const rows = matchingRows(listing.rows, filter, ({ policy }) =>
    routes.rows.filter(({ policies }) => policies.some(({ kind, id }) => kind === 'limit' && id === policy)),
  );
  /** @type {Column<BucketRow>} */
  const credit = { title: 'Credit', isFigure: true, cell: (row) => amount(row.credit, row.unit) };
  /** @type {Column<BucketRow>[]} */
  const columns = [
    { title: column, cell: ({ key }) => element('code', '', key || '(the only one)') },
    { title: 'Limit', cell: ({ policy }) => policy },
    { title: 'Used', cell: ({ spent, left }) => left !== null && fullness(spent, left) },
    { title: 'Spent', isFigure: true, cell: spentCell },
    ...(rows.some((row) => row.isAccount || row.credit !== 0) ? [credit] : []),
    { title: 'Left', isFigure: true, cell: ({ left, unit }) => left !== null && amount(left, unit) },
    { title: 'Refills', isFigure: true, cell: (row) => refillCell(row, at) },
  ];
  const notes = [
    howMany(rows, listing),
    surveyed < descriptors && `in ${surveyed} of ${count(descriptors)} limits`,
    at - foundAt > FRESH_MS && `read ${fromNow(foundAt, at)}`,
  ];
  let empty = filter.words.length > 0 ? NOTHING_MATCHES : whenEmpty;
  if (isSearching) empty = 'Not looked up yet.';
  if (surveyed === unanswered.length) empty = descriptors === 0 ? 'There are no rate limits.' : 'Not read yet.';
  const failures = unanswered.map((id) => element('p', 'empty toned red', `The store of ${id} did not answer.`));
  return [heading(title, notes.filter(Boolean).join(' · ')), table(columns, rows, empty), ...failures];
}

/**
 * @param {Report} report
 * @param {Filter} filter
 */
export function bucketsSection(report, filter) {
  const title = report.buckets.accounts === undefined ? 'Buckets' : 'Other buckets';
  return section({ title, column: 'Bucket', whenEmpty: 'Nothing is spent.' }, report.buckets, report, filter);
}

/**
 * @param {Report} report
 * @param {Filter} filter
 */
export function accountsSection(report, filter) {
  const { accounts } = report.buckets;
  const words = {
    title: 'Accounts',
    column: 'Account',
    whenEmpty: 'None has spent anything. Type a name to see its credit.',
  };
  return accounts === undefined ? [] : section(words, accounts, report, filter);
}
