// A RateLimitDescriptor's balances, from each Redis that holds some, and from each pod that keeps its own.
import type { UsageQuery } from '../../gateway/config.ts';
import { type Balances, MeteringError, usageInRedis } from '../../gateway/metering-api/index.ts';
import type { PodAnswer, PodsQuestion } from '../publish/questions.ts';
import type { Gateways, ServingGateway } from './gateways.ts';

/** Asks a Gateway's pods, whichever replica of the operator they follow. */
export type AskPods = (question: PodsQuestion) => Promise<PodAnswer[]>;

async function usageInPods(usage: UsageQuery, { name, replicas }: ServingGateway, ask: AskPods): Promise<Balances> {
  // A pod that has just moved to another replica can answer through both.
  const answers = new Map((await ask({ gateway: name, usage })).map((answer) => [answer.pod, answer]));
  const found: Balances = { buckets: [], failures: [] };
  for (const [pod, answer] of answers) {
    if ('report' in answer) found.buckets.push(...answer.report.buckets.map((bucket) => ({ pod, ...bucket })));
    else if (answer.badQuestion) throw new MeteringError(400, answer.error);
    else found.failures.push(`${answer.error} (${pod})`);
  }
  if (answers.size < Math.max(1, replicas))
    found.failures.push(`Only ${answers.size} pods of the Gateway ${name} are connected to the operator`);
  return found;
}

export async function usageInCluster(
  query: UsageQuery,
  named: string | undefined,
  gateways: Gateways,
  ask: AskPods,
): Promise<Balances> {
  const policy = gateways.policy(query.policy);
  const serving = gateways.serving(query.policy, named);
  const inPods = serving.filter(({ redis }) => policy.scope !== 'Shared' || redis === undefined);
  const inRedis = new Map(serving.filter((each) => !inPods.includes(each)).map((each) => [each.redis?.url, each]));
  const isOneSet = inPods.length + inRedis.size === 1;
  const parts = await Promise.all([
    ...inPods.map((gateway) => usageInPods(query, gateway, ask)),
    ...[...inRedis.values()].map(async ({ name, redis }): Promise<Balances> => {
      const buckets = await gateways.withRedis(redis, (client) => usageInRedis(client, policy, query));
      return { buckets: isOneSet ? buckets : buckets.map((bucket) => ({ gateway: name, ...bucket })), failures: [] };
    }),
  ]);
  const buckets = parts.flatMap((part) => part.buckets).sort((a, b) => b.spent - a.spent);
  const failures = parts.flatMap((part) => part.failures);
  if (buckets.length === 0 && failures.length > 0) throw new MeteringError(503, failures.join('; '));
  return { buckets, failures };
}
