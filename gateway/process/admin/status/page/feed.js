/** @import { RequestRow, StatusReport } from '../report.ts' */

/** @typedef {Omit<StatusReport, 'requests'> & { requests: RequestRow[] }} Report */

const TIMEOUT_MS = 10_000;

/** @type {Map<string, RequestRow>} Those of the last report, of which the next has only the ids. */
let known = new Map();
let since = 0;

/**
 * Undefined where the gateway does not answer.
 * @param {string[]} words
 * @returns {Promise<Report | undefined>}
 */
export async function fetchReport(words) {
  const url = `/status?${new URLSearchParams({ filter: words.join(' '), since: String(since) })}`;
  /** @type {StatusReport | undefined} */
  const report = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) })
    .then((response) => (response.ok ? response.json() : undefined))
    .catch(() => undefined);
  if (report === undefined) return undefined;
  const requests = report.requests.flatMap((each) => (typeof each === 'string' ? (known.get(each) ?? []) : each));
  known = new Map(requests.map((request) => [request.id, request]));
  // An id is unknown where its worker missed a poll.
  since = requests.length === report.requests.length ? report.at : 0;
  return { ...report, requests };
}
