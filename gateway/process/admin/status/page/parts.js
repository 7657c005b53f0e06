/** @import { Child } from './dom.js' */
import { element, styled } from './dom.js';
import { count, rate, share } from './format.js';

/** @typedef {'blue' | 'green' | 'amber' | 'red' | 'violet' | 'teal' | 'grey'} Tone */
/**
 * @template Row
 * @typedef {{ title: string, isFigure?: boolean, cell: (row: Row) => Child }} Column
 */

const MOST_IN_A_CELL = 6;

/**
 * @param {Tone} tone
 * @param {string} text
 */
export function chip(tone, text) {
  return element('span', `chip ${tone}`, text);
}

/** @param {number | undefined} status */
export function statusChip(status) {
  if (status === undefined) return chip('grey', 'left');
  return chip(status >= 500 ? 'red' : status >= 400 ? 'amber' : status >= 300 ? 'teal' : 'green', String(status));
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
 * @param {string} title
 * @param {string} note
 */
export function heading(title, note) {
  return element('h2', '', title, ' ', element('small', '', note));
}

/** @param {{ rows: unknown[], total: number }} listing */
export function howMany({ rows, total }) {
  return rows.length < total ? `${rows.length} of ${count(total)}; the filter finds the rest` : count(total);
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
  const lines = rows.map((row) =>
    element('tr', '', ...columns.map(({ cell, isFigure }) => element('td', isFigure ? 'figure' : '', cell(row)))),
  );
  return element('table', '', element('thead', '', element('tr', '', ...titles)), element('tbody', '', ...lines));
}
