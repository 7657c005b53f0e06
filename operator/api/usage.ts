/**
 * How `hopgate usage` asks through the API server, so that Kubernetes does the authorising. It puts an annotation
 * `QUESTION_PREFIX + ID` on the descriptor, whose value is a `UsageQuestion`. Each operator replica asks the pods that it
 * serves, and writes their `UsageAnswer`s to `status.usage` as `ID.POD`. The answers go when the annotation does.
 */
import type { UsageQuery, UsageReport } from '../../gateway/config.ts';

export const QUESTION_PREFIX = 'usage.v1.hopgate.io/';
export const MAX_ANSWER_LENGTH = 128 * 1024;

/** It has no `entries`, whose values may be credentials. */
export type UsageQuestion = Pick<UsageQuery, 'key' | 'tier' | 'reset'> & { at: number };

export type UsageAnswer = {
  gateway: string;
  pod: string;
  /** How many pods the Gateway has, all of which answer where the buckets are each pod's own. */
  pods: number;
} & ({ report: UsageReport } | { error: string });
