/** @import { RecordedStep } from '../../../../services/telemetry/recorder/live-status.ts' */
/** @import { Health, RequestRow } from '../report.ts' */
/** @import { Child } from './dom.js' */
import { element, styled } from './dom.js';
import { amount, count, rate, share } from './format.js';

/** @typedef {'blue' | 'green' | 'amber' | 'red' | 'violet' | 'teal' | 'grey'} Tone */
/**
 * @template Row
 * @typedef {{ title: string, isFigure?: boolean, cell: (row: Row) => Child }} Column
 */

const MOST_IN_A_CELL = 6;
export const NOTHING_MATCHES = 'Nothing matches the filter.';

/** @param {Health} health */
export function healthTone(health) {
  if (health === 'ready') return 'green';
  return health === 'degraded' || health === 'paused' || health === 'recovering' ? 'amber' : 'red';
}

/**
 * @param {Tone} tone
 * @param {string} text
 */
export function chip(tone, text) {
  return element('span', `chip ${tone}`, text);
}

/** @param {number} status */
export function statusChip(status) {
  return chip(status >= 500 ? 'red' : status >= 400 ? 'amber' : status >= 300 ? 'teal' : 'green', String(status));
}

/** @param {RequestRow} request */
export function outcomeChip({ status, failure, isCut }) {
  if (status === undefined) return chip('red', 'cut');
  if (isCut) return chip('red', `${status} cut`);
  return failure !== undefined && status < 400 ? chip('red', `${status} failed`) : statusChip(status);
}

/** @param {RecordedStep['details']} facts */
export function details(facts) {
  const items = Object.entries(facts).map(([name, value]) => {
    const text = typeof value === 'string' ? value : amount(value.amount, value.unit);
    return element('span', '', `${name} `, element('b', '', text));
  });
  return element('span', 'details', ...items);
}

/** @param {Child[]} children */
export function several(children) {
  const all = children.filter(Boolean);
  const more = all.length > MOST_IN_A_CELL && element('span', 'muted', `+${all.length - MOST_IN_A_CELL}`);
  return element('span', 'several', ...all.slice(0, MOST_IN_A_CELL), more);
}

/**
 * @param {number} value
 * @param {Tone} [tone]
 */
export function rateCell(value, tone) {
  return element('span', value === 0 ? 'muted' : tone ? `toned ${tone}` : '', rate(value));
}

/**
 * @param {{ tone: Tone, value: number }[]} parts
 * @param {number} whole
 */
export function meter(parts, whole) {
  const filled = parts.filter(({ value }) => value > 0);
  const bars = filled.map(({ tone, value }) => styled(element('span', tone), { width: share(value, whole) }));
  return element('div', 'meter', ...bars);
}

/**
 * Only a bucket with nothing left is red, fills its bar or says 100%.
 * @param {number} spent
 * @param {number} left
 */
export function fullness(spent, left) {
  const percent = left === 0 ? 100 : Math.min(99, Math.floor((100 * spent) / (spent + left)));
  const tone = left === 0 ? 'red' : percent >= 80 ? 'amber' : 'violet';
  const bar = meter([{ tone, value: left === 0 ? 100 : Math.min(95, (100 * spent) / (spent + left)) }], 100);
  return element('div', 'fullness', bar, element('span', 'figure', percent === 0 && spent > 0 ? '<1%' : `${percent}%`));
}

/**
 * @param {string} title
 * @param {string} note
 */
export function heading(title, note) {
  return element('h2', '', title, ' ', element('small', '', note));
}

/**
 * @param {unknown[]} shown
 * @param {{ total: number }} listing
 */
export function howMany(shown, { total }) {
  return shown.length < total ? `${shown.length} of ${count(total)}` : count(total);
}

/**
 * @template Row
 * @param {Column<Row>[]} columns
 * @param {Row[]} rows
 * @param {string} whenEmpty
 */
export function table(columns, rows, whenEmpty) {
  if (rows.length === 0) return element('p', 'empty', whenEmpty);
  const titles = columns.map(({ title, isFigure }) => element('th', isFigure ? 'figure' : '', title));
  /** @type {(row: Row, column: Column<Row>) => HTMLElement} */
  const cellOf = (row, { title, cell, isFigure }) => {
    const made = element('td', isFigure ? 'figure' : '', cell(row));
    // A narrow screen has no room for columns, and shows this beside each value.
    made.dataset.title = title;
    return made;
  };
  const lines = rows.map((row) => element('tr', '', ...columns.map((column) => cellOf(row, column))));
  return element('table', '', element('thead', '', element('tr', '', ...titles)), element('tbody', '', ...lines));
}
