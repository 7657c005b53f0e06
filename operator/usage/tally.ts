// What `hopgate usage` makes of the answers so far.
import { isDeepStrictEqual } from 'node:util';
import type { BucketUsage } from '../../gateway/config.ts';
import { isShared, type UsageAnswer, type UsageReceipt } from '../api/usage.ts';

type Report = Extract<UsageAnswer, { report: unknown }>;

export interface Tally {
  /** With `pod` wherever there is more than one set of buckets. */
  buckets: (BucketUsage & { pod?: string })[];
  reports: Report[];
  errors: string[];
  /** The Gateways that still owe answers. */
  awaited: string[];
}

export function tally({ gateways }: Exclude<UsageReceipt, { error: string }>, answers: UsageAnswer[]): Tally {
  const reports: Report[] = [];
  const failed = new Map<string, string[]>();
  const awaited: string[] = [];
  const storesShown = new Set<number>();
  for (const { name, store } of gateways) {
    const own = answers.filter(({ gateway }) => gateway === name);
    const shared = own.find(isShared) as Report | undefined;
    if (shared !== undefined) {
      const isRepeat = reports.some(({ report }) => isDeepStrictEqual(report, shared.report));
      if (!isRepeat && !storesShown.has(store)) reports.push(shared);
      storesShown.add(store);
      continue;
    }
    for (const answer of own) {
      if ('report' in answer) reports.push(answer);
      else failed.set(answer.error, [...(failed.get(answer.error) ?? []), answer.pod]);
    }
    if (own.length < Math.max(1, ...own.map(({ pods }) => pods))) awaited.push(name);
  }
  const showsPods = reports.length > 1 || !reports.every(isShared);
  const buckets = reports.flatMap(({ pod, report }) =>
    report.buckets.map((bucket) => (showsPods ? { pod, ...bucket } : bucket)),
  );
  const errors = [...failed].map(([error, pods]) => `${error} (${pods.join(', ')})`);
  return { buckets: buckets.sort((a, b) => b.spent - a.spent), reports, errors, awaited };
}
