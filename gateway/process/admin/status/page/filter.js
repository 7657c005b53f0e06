// The page filters what it holds, so a paused page can be searched, and no tab's filter touches another's.
/** @import { RequestRow, RouteRow, Searchable } from '../report.ts' */

/** @typedef {{ statuses: string[], onlyFailed: boolean, words: string[] }} Filter */

export const FAILED = 'failed';
const STATUS = /^[1-5](?:\d\d|\dx|xx)$/i;
/** A shorter word would match random ids by chance. */
const LEAST_ID_LENGTH = 8;

/**
 * @param {string} typed
 * @returns {Filter}
 */
export function parseFilter(typed) {
  const terms = typed.match(/\S+/g) ?? [];
  const isFailed = (/** @type {string} */ term) => term.toLowerCase() === FAILED;
  return {
    statuses: terms.filter((term) => STATUS.test(term)).map((term) => term.replace(/x/gi, '')),
    onlyFailed: terms.some(isFailed),
    words: terms.filter((term) => !STATUS.test(term) && !isFailed(term)),
  };
}

/**
 * @param {RequestRow} request
 * @param {Filter} filter
 */
export function matchesRequest(request, { statuses, onlyFailed, words }) {
  const { method, host, path, status, failure, routes, cache, details, buckets } = request;
  if (onlyFailed && failure === undefined) return false;
  if (statuses.length > 0 && !statuses.some((start) => String(status).startsWith(start))) return false;
  const keys = buckets.flatMap(({ policy, key }) => [policy, key]);
  const text = [method, host + path, failure, cache, details.client, details.caller, ...routes, ...keys].join(' ');
  const ids = [details['request id'], details['trace id']].map((id = '') => String(id).toLowerCase());
  return words.every((typed) => {
    const word = typed.toLowerCase();
    const isId = ids.some((id) => id === word || (word.length >= LEAST_ID_LENGTH && id.startsWith(word)));
    const withoutSchemeAndPort = word.replace(/^(?:https?:\/\/)?([^/:]+)(?::\d+)?(?=\/|$)/, '$1');
    const asInPath = typed.replace(/[^ -~\p{Cs}]+/gu, encodeURIComponent).toLowerCase();
    return isId || [word, withoutSchemeAndPort, asInPath].some((form) => text.toLowerCase().includes(form));
  });
}

/**
 * Only requests have a status, so only words narrow a table.
 * @template {Searchable} Row
 * @param {Row[]} rows
 * @param {Filter} filter
 * @param {(row: Row) => RouteRow[]} routesOf A backend or a bucket is also found through the routes that use it.
 */
export function matchingRows(rows, { words }, routesOf = () => []) {
  return rows.filter((row) =>
    words.every((word) => [row, ...routesOf(row)].some(({ text }) => text.includes(word.toLowerCase()))),
  );
}
