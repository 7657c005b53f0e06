import type { LiveStatus } from '../../../services/telemetry/recorder/live-status.ts';
import { retain } from '../../../services/telemetry/recorder/retention.ts';
import { describeBucket } from './bucket-key.ts';
import type { StatusReport } from './report.ts';

/** The page has those that ended before `since`, and is sent only their ids. */
export function listRequests(
  workers: readonly LiveStatus[],
  since: number,
  credentialHeaders: readonly string[],
): StatusReport['requests'] {
  const newestFirst = workers.flatMap(({ requests }) => requests).sort((a, b) => b.endedAt - a.endedAt);
  return retain(newestFirst).map((request) => {
    if (request.endedAt < since) return request.id;
    const buckets = request.buckets.map((bucket) => {
      const { policy, sources, unit, refusal } = bucket;
      return { policy, key: describeBucket(bucket, sources, credentialHeaders), unit, refusal };
    });
    return { ...request, buckets };
  });
}
