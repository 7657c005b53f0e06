// What goes into `status.usage`, which must leave the policy well under etcd's 1.5 MB.
import { MAX_ANSWER_LENGTH, questionsOn, type UsageAnswer, type UsageReceipt, usageStatusOf } from '../api/usage.ts';
import type { Resource } from '../translate/types.ts';

/** For all the answers to one question. */
const QUESTION_BYTES = 192 * 1024;
/** Beyond this only refusals are added, and beyond the next nothing is. */
const REPORTS_BYTES = 384 * 1024;
const STATUS_BYTES = 512 * 1024;
const MAX_KEYS = 2048;
const NO_ROOM = 'The policy has no room for more answers; try again';

export type Entry = UsageReceipt | UsageAnswer;

/** Shortens a listing from its end, where the buckets have spent least, until that many such answers fit. */
export function fitted(answer: UsageAnswer, gateways: number): UsageAnswer {
  if ('error' in answer) return answer;
  const room = Math.min(MAX_ANSWER_LENGTH, QUESTION_BYTES / gateways / answer.pods);
  const keeping = (count: number): UsageAnswer => ({
    ...answer,
    report: { ...answer.report, buckets: answer.report.buckets.slice(0, count) },
  });
  let count = answer.report.buckets.length;
  while (count > 1 && Buffer.byteLength(JSON.stringify(keeping(count))) > room) count = Math.floor(count * 0.9);
  return keeping(count);
}

/** The merge patch that adds those entries and drops the ones whose question has gone; undefined if there is no change. */
export function usagePatch(
  policy: Resource,
  entries: Map<string, Entry>,
): Record<string, string | null> | null | undefined {
  const questions = questionsOn(policy);
  const isAsked = (key: string): boolean => questions.has(key.split('.')[0] as string);
  const sizeOf = (key: string, text: string): number => Buffer.byteLength(JSON.stringify([key, text]));
  const stored = usageStatusOf(policy);
  const patch: Record<string, string | null> = {};
  let [bytes, keys] = [0, 0];
  for (const [key, text] of Object.entries(stored)) {
    if (isAsked(key)) [bytes, keys] = [bytes + sizeOf(key, text), keys + 1];
    else patch[key] = null;
  }
  for (const [key, entry] of entries) {
    if (!isAsked(key) || Object.hasOwn(stored, key)) continue;
    let text = JSON.stringify(entry);
    if (!('error' in entry) && (text.length > MAX_ANSWER_LENGTH || bytes + sizeOf(key, text) > REPORTS_BYTES)) {
      text = JSON.stringify({ ...entry, report: undefined, gateways: undefined, error: NO_ROOM });
    }
    if (keys >= MAX_KEYS || bytes + sizeOf(key, text) > STATUS_BYTES) continue;
    [bytes, keys] = [bytes + sizeOf(key, text), keys + 1];
    patch[key] = text;
  }
  if (Object.keys(patch).length === 0) return undefined;
  return keys === 0 ? null : patch;
}
