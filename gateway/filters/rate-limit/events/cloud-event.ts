import { hash } from 'node:crypto';
import type { RateLimitPolicy } from '../../../config.ts';
import { DAY_MS } from '../calendar.ts';
import { isDigest, splitKey } from '../keys.ts';
import type { StoredEvent } from '../records/layout.ts';
import { entriesOf } from '../usage.ts';

/** In the JSON format of CloudEvents 1.0. */
export interface CloudEvent {
  specversion: '1.0';
  id: string;
  source: string;
  type: 'io.hopgate.usage' | 'io.hopgate.alert';
  subject: string;
  time: string;
  datacontenttype: 'application/json';
  data: object;
}

/** Receivers drop an event with no subject, so a bucket without readable values goes by its key. */
function subjectOf(policy: RateLimitPolicy, whole: string): string {
  const { namespace, key } = splitKey(whole);
  if (namespace !== undefined || isDigest(key)) return whole;
  const entries = entriesOf(policy, key);
  const values = policy.entries.map((entry) => entries[entry.key] ?? '');
  return values.some((value) => value !== '') ? values.join(',') : key;
}

export function cloudEvent(policy: RateLimitPolicy, key: string, stored: StoredEvent): CloudEvent {
  const { percent, period, amount, at, time } = stored;
  const about = { policy: policy.id, entries: entriesOf(policy, key) };
  const isAlert = percent > 0;
  return {
    specversion: '1.0',
    // An alert's id leaves out its time, so that one which is raised again after Redis lost it has the same id.
    id: hash('sha256', JSON.stringify([policy.id, key, percent, period, ...(isAlert ? [] : [amount, at])])).slice(
      0,
      32,
    ),
    source: `hopgate.io/${policy.id}`,
    type: isAlert ? 'io.hopgate.alert' : 'io.hopgate.usage',
    subject: subjectOf(policy, key),
    time: new Date(time).toISOString(),
    datacontenttype: 'application/json',
    data: isAlert
      ? { ...about, percent, limit: amount, periodStart: new Date(period).toISOString() }
      : { ...about, cost: amount, day: new Date(period * DAY_MS).toISOString().slice(0, 'YYYY-MM-DD'.length) },
  };
}
