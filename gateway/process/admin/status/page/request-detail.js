/** @import { RequestRow } from '../report.ts' */
import { element } from './dom.js';
import { amount, amountOf, dateAndTime, fromNow } from './format.js';
import { details, fullness } from './parts.js';
import { waterfall } from './waterfall.js';

/** @param {RequestRow} request */
function failureNotice({ status, failure, isCut }) {
  if (!failure) return undefined;
  let what = 'Failed: ';
  if (isCut) what = status === undefined ? 'Failed before any response: ' : 'Failed, as the response was cut short: ';
  const gloss = failure === 'client_aborted' ? ' (the client left, or stalled)' : '';
  return element('p', 'notice red', what, element('code', '', failure), gloss);
}

/**
 * @param {RequestRow['buckets'][number]} bucket
 * @param {number} now
 */
function refusalNotice({ policy, key, unit, refusal }, now) {
  if (refusal === undefined) return undefined;
  const { limit, left, needed, refillsAt } = refusal;
  const facts = {
    left: limit > 0 ? amountOf(left, limit, unit) : amount(left, unit),
    ...(needed > left && { needed: amount(needed, unit) }),
    ...(needed > left && left > 0 && { 'short by': amount(needed - left, unit) }),
    ...(refillsAt !== undefined && {
      [refillsAt > now ? 'refills' : 'refilled']: `${fromNow(refillsAt, now)}, ${dateAndTime(refillsAt)}`,
    }),
  };
  const name = element(
    'span',
    '',
    'Stopped by ',
    element('b', '', policy),
    key && ', bucket ',
    element('code', '', key),
  );
  const head = element('div', 'spread', name, fullness(Math.max(0, limit - left), left));
  return element('div', 'notice refusal amber', head, details(facts));
}

/**
 * @param {RequestRow | undefined} request
 * @param {number} now
 */
export function requestDetail(request, now) {
  if (request === undefined) return [element('span', 'muted', 'Choose a request to see its hops.')];
  const { method, path, host, routes, buckets, steps } = request;
  const refusals = buckets.flatMap((bucket) => refusalNotice(bucket, now) ?? []);
  const refused = buckets.flatMap(({ key, refusal }) => (refusal ? key : []));
  const others = new Set(buckets.map(({ key }) => key).filter((key) => key !== '' && !refused.includes(key)));
  // The notices below say these better.
  const { cause: _cause, error: _error, ...traced } = steps[0]?.details ?? {};
  const facts = {
    ...(host !== '' && { host }),
    ...request.details,
    ...(others.size > 0 && { buckets: [...others].join('; ') }),
    ...(steps.length === 0 && routes.length > 0 && { routes: routes.join(' → ') }),
  };
  const failure = refusals.length === 0 || request.isCut ? failureNotice(request) : undefined;
  const untimed = 'Its steps were not timed, as requests were coming too fast.';
  return [
    element('h3', '', element('code', '', `${method} ${path}`)),
    details({ ...facts, ...traced }),
    element('div', '', failure, ...refusals),
    steps.length === 0 ? element('p', 'muted', untimed) : waterfall(request),
  ];
}
