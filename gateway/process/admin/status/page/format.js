/** @import { Unit } from '../../../../services/telemetry/recorder/live-status.ts' */

const COMPACT = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });
const WHOLE = new Intl.NumberFormat('en', { maximumFractionDigits: 0 });
const FINE = new Intl.NumberFormat('en', { maximumFractionDigits: 2 });
const RELATIVE = new Intl.RelativeTimeFormat('en');
const BYTE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];
/** @type {[Intl.RelativeTimeFormatUnit, number][]} */
const TIME_UNITS = [
  ['day', 86_400_000],
  ['hour', 3_600_000],
  ['minute', 60_000],
];

/** @param {number} value */
export function count(value) {
  return WHOLE.format(value);
}

/** @param {number} value */
export function rate(value) {
  if (value === 0 || value >= 10) return COMPACT.format(Math.round(value));
  return value.toFixed(1);
}

/** @param {number} value */
export function bytes(value) {
  // What would round to 1024 takes the next unit.
  const power = Math.min(BYTE_UNITS.length - 1, Math.floor(Math.log2(Math.max(value * 1.0005, 1)) / 10));
  const scaled = value / 1024 ** power;
  return `${Number(scaled.toFixed(scaled < 10 ? 2 : scaled < 100 ? 1 : 0))} ${BYTE_UNITS[power]}`;
}

/** @param {number} milliseconds */
export function duration(milliseconds) {
  if (milliseconds >= 1000) return `${FINE.format(milliseconds / 1000)} s`;
  return `${milliseconds.toFixed(milliseconds < 100 ? 1 : 0)} ms`;
}

/**
 * @param {number} value
 * @param {string} noun
 */
export function plural(value, noun) {
  return `${FINE.format(value)} ${noun}${value === 1 ? '' : 's'}`;
}

/**
 * @param {number} value
 * @param {Unit} unit
 */
export function amount(value, unit) {
  if (unit === 'bytes') return bytes(value);
  return unit === 'milliseconds' ? duration(value) : plural(value, unit.slice(0, -1));
}

/**
 * Where rounding would make two different amounts read the same, both are given exactly.
 * @param {number} part
 * @param {number} whole
 * @param {Unit} unit
 */
export function amountOf(part, whole, unit) {
  if (unit !== 'bytes' && unit !== 'milliseconds') return `${FINE.format(part)} of ${amount(whole, unit)}`;
  const [first, second] = [amount(part, unit), amount(whole, unit)];
  if (first !== second || part === whole) return `${first} of ${second}`;
  return `${count(part)} of ${count(whole)} ${unit === 'bytes' ? 'B' : 'ms'}`;
}

/**
 * For CSS, and never above 100%.
 * @param {number} part
 * @param {number} whole
 */
export function share(part, whole) {
  return `${(whole > 0 ? Math.min(100, (100 * part) / whole) : 0).toFixed(2)}%`;
}

/** @param {number} time */
export function timeOfDay(time) {
  return new Date(time).toLocaleTimeString('en-GB');
}

/** @param {number} time */
export function dateAndTime(time) {
  return new Date(time).toLocaleString('en-GB', { dateStyle: 'medium', timeStyle: 'long' });
}

/**
 * As "in 3 days" or "5 seconds ago".
 * @param {number} time
 * @param {number} now
 */
export function fromNow(time, now) {
  const [unit, length] = TIME_UNITS.find(([, each]) => Math.abs(time - now) >= 2 * each) ?? ['second', 1000];
  return RELATIVE.format(Math.round((time - now) / length), unit);
}
