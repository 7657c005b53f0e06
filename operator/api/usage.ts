/**
 * How `hopgate usage` asks through the API server, so that Kubernetes does the authorising. It puts an annotation
 * `QUESTION_PREFIX + ID` on the descriptor, whose value is a `UsageQuestion`. The operator writes a `UsageReceipt` to
 * `status.usage` as `ID`. Each replica asks the pods that it serves, and writes their `UsageAnswer`s there as `ID.POD`.
 * All of these go when the annotation does.
 */
import { z } from 'zod';
import type { UsageQuery, UsageReport } from '../../gateway/config.ts';
import type { Resource } from '../translate/types.ts';

export const QUESTION_PREFIX = 'usage.v1.hopgate.io/';
export const MAX_ANSWER_LENGTH = 128 * 1024;
/** A policy with more than this many gets no new one answered. */
export const MAX_QUESTIONS = 16;
/** Long enough to allow for the difference between a user's clock and the cluster's. */
export const QUESTION_LIFE_MS = 5 * 60_000;

const MAX_QUESTION_LENGTH = 1024;
const QUESTION_ID = /^[0-9a-f]{16}$/;

/** It has no `entries`, whose values may be credentials. */
export type UsageQuestion = Pick<UsageQuery, 'key' | 'tier' | 'reset'> & { at: number };

/** The Gateways that serve the policy, or why nobody is asked. Gateways with the same `store` use one Redis. */
export type UsageReceipt = { gateways: { name: string; store: number }[] } | { error: string };

export type UsageAnswer = {
  gateway: string;
  pod: string;
  /** How many of the Gateway's pods are to answer: all where the buckets are each pod's own. */
  pods: number;
} & ({ report: UsageReport } | { error: string });

const usageQuestion: z.ZodType<UsageQuestion> = z.strictObject({
  key: z.string().min(1).max(512).optional(),
  tier: z.int().min(0).max(256).optional(),
  reset: z.boolean().optional(),
  at: z.number(),
});

/** Undefined for anything that is not exactly a question. */
export function parseQuestion(text: string): UsageQuestion | undefined {
  try {
    return text.length > MAX_QUESTION_LENGTH ? undefined : usageQuestion.parse(JSON.parse(text));
  } catch {
    return undefined;
  }
}

export function isStale({ at }: UsageQuestion, now: number): boolean {
  return Math.abs(now - at) > QUESTION_LIFE_MS;
}

/** The text of each question, by its id. */
export function questionsOn({ metadata }: Resource): Map<string, string> {
  const questions = new Map<string, string>();
  for (const [name, text] of Object.entries(metadata.annotations ?? {})) {
    const id = name.slice(QUESTION_PREFIX.length);
    if (name.startsWith(QUESTION_PREFIX) && QUESTION_ID.test(id)) questions.set(id, text);
  }
  return questions;
}

export function usageStatusOf({ status }: Resource): Record<string, string> {
  return (status as { usage?: Record<string, string> } | undefined)?.usage ?? {};
}

export function answersTo(id: string, policy: Resource): UsageAnswer[] {
  return Object.entries(usageStatusOf(policy)).flatMap(([key, text]) =>
    key.startsWith(`${id}.`) ? [JSON.parse(text) as UsageAnswer] : [],
  );
}

export function isShared(answer: UsageAnswer): boolean {
  return 'report' in answer && answer.report.shared;
}
