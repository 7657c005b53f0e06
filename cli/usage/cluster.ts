// The user's side of what operator/api/usage.ts describes.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { UsageQuery } from '../../gateway/config.ts';
import { Descriptor } from '../../gateway/filters/rate-limit/descriptor.ts';
import { locate } from '../../gateway/filters/rate-limit/usage.ts';
import { admit } from '../../operator/api/admit.ts';
import { type Bodies, KINDS, type KindInfo } from '../../operator/api/kinds.ts';
import {
  answersTo,
  isShared,
  isStale,
  parseQuestion,
  QUESTION_PREFIX,
  questionsOn,
  type UsageQuestion,
  type UsageReceipt,
  usageStatusOf,
} from '../../operator/api/usage.ts';
import type { KubeClient } from '../../operator/kube/client.ts';
import { pathOf } from '../../operator/kube/kinds.ts';
import { printable } from '../../operator/manifests/diagnostic.ts';
import { rateLimitDescriptor } from '../../operator/translate/rate-limit-descriptor.ts';
import type { Resource } from '../../operator/translate/types.ts';
import { type Tally, tally } from '../../operator/usage/tally.ts';
import { withCluster } from '../remote.ts';
import type { ShownBucket } from '../usage.ts';

const DEADLINE_MS = 15_000;
const POLL_MS = 200;

export function usageInCluster(context: string | undefined, query: UsageQuery): Promise<ShownBucket[]> {
  return withCluster(context, async (client) => {
    try {
      return shown(await ask(client, query));
    } catch (error) {
      const { status, message } = error as Error & { status?: number };
      if (status === 404) throw new Error(`There is no RateLimitDescriptor ${query.policy}`);
      if (status !== 403) throw error;
      throw new Error(`${message}\nUsage needs get and patch on the policy, which the chart's policy-editor role has.`);
    }
  });
}

async function ask(client: KubeClient, query: UsageQuery): Promise<Tally> {
  const path = pathOf('RateLimitDescriptor', ...(query.policy.split('/') as [string, string]));
  const policy = await client.get(path);
  const question: UsageQuestion = { ...bucketOf(policy, query), reset: query.reset, at: Date.now() };
  const text = JSON.stringify(question);
  if (parseQuestion(text) === undefined) throw new Error('No bucket can have that key');
  const id = randomBytes(8).toString('hex');
  const annotate = (annotations: object): Promise<unknown> => client.merge(path, { metadata: { annotations } });

  await annotate({ ...leftovers(policy), [QUESTION_PREFIX + id]: text });
  try {
    return await awaitAnswers(() => client.get(path), id, query.policy);
  } finally {
    // A question that stays is never run again, and a later command removes it.
    await annotate({ [QUESTION_PREFIX + id]: null }).catch(() => {});
  }
}

/** Values become a key here, so that a credential never reaches the API server or its audit log. */
function bucketOf(policy: Resource, { policy: id, entries, key }: UsageQuery): Pick<UsageQuestion, 'key' | 'tier'> {
  if (entries === undefined) return { key };
  const { body, faults } = admit(policy, KINDS.get('RateLimitDescriptor') as KindInfo);
  const translated = body ? rateLimitDescriptor(id, (body as Bodies['RateLimitDescriptor']).spec, faults) : undefined;
  if (translated === undefined || faults.length > 0) {
    const causes = faults.map(({ field, message }) => `${field.join('.')}: ${message}`);
    throw new Error(`The RateLimitDescriptor ${id} is invalid, or newer than this command: ${causes.join('; ')}`);
  }
  return locate(new Descriptor(translated, () => {}), entries);
}

/** The patch that removes the questions of commands that were interrupted. */
function leftovers(policy: Resource): Record<string, null> {
  const stale = [...questionsOn(policy)].filter(([, text]) => isStale(parseQuestion(text) ?? { at: 0 }, Date.now()));
  return Object.fromEntries(stale.map(([id]) => [QUESTION_PREFIX + id, null]));
}

async function awaitAnswers(read: () => Promise<Resource>, id: string, name: string): Promise<Tally> {
  const deadline = performance.now() + DEADLINE_MS;
  let result: Tally | undefined;
  let answered = 0;
  while (performance.now() < deadline) {
    await sleep(POLL_MS);
    const policy = await read();
    const receipt: UsageReceipt | null = JSON.parse(usageStatusOf(policy)[id] ?? 'null');
    if (receipt === null) continue;
    if ('error' in receipt) throw new Error(receipt.error);
    if (receipt.gateways.length === 0)
      throw new Error(
        `The RateLimitDescriptor ${name} is not attached to anything that a Gateway serves; see its status`,
      );
    const answers = answersTo(id, policy);
    result = tally(receipt, answers);
    // In a rollout more pods answer than are ready, so their own buckets are shown only once no more answers come.
    if (result.awaited.length === 0 && (answers.every(isShared) || answers.length === answered)) break;
    answered = answers.length;
  }
  if (result !== undefined) return result;
  throw new Error(
    `No answer in ${DEADLINE_MS / 1000} s: the operator is down, or it or its CRDs are too old for usage`,
  );
}

/** Where only some pods have answered, their buckets are still worth showing, but the command fails. */
function shown({ buckets, reports, errors, awaited }: Tally): ShownBucket[] {
  const silent = awaited.map((name) => `No answer in ${DEADLINE_MS / 1000} s from some pods of the Gateway ${name}`);
  const problems = [...errors, ...silent].map(printable).join('\n');
  if (reports.length === 0) throw new Error(problems);
  if (problems !== '') {
    console.error(problems);
    process.exitCode = 1;
  }
  return buckets;
}
