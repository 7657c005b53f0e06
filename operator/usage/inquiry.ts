// Which pods of one Gateway are asked a question, and what is recorded of them.
import type { UsageQuery } from '../../gateway/config.ts';
import { isShared, type UsageAnswer } from '../api/usage.ts';
import type { Audience } from '../publish/publisher.ts';
import type { ConfigInPieces } from '../translate/pieces.ts';

export function serves({ listeners, routes }: ConfigInPieces, policy: string): boolean {
  const holders = [
    ...listeners.flatMap((piece) => [...piece.values()]),
    ...routes.flatMap((piece) => [...piece.values()].flatMap(({ rules }) => rules)),
  ];
  return holders.some(({ policies }) => policies.rateLimits?.some(({ id }) => id === policy));
}

/** `earlier` is what other replicas have recorded: whatever they have done is not done again. */
export async function inquire(audience: Audience, query: UsageQuery, earlier: UsageAnswer[]): Promise<UsageAnswer[]> {
  const { name: gateway, settings } = audience.config;
  const recorded = earlier.filter((answer) => answer.gateway === gateway);
  if (recorded.some(isShared)) return [];
  const pods = audience.pods.filter(({ pod }) => !recorded.some((answer) => answer.pod === pod));
  const ask = async (subscription: Audience['pods'][number]): Promise<UsageAnswer> => ({
    gateway,
    pod: subscription.pod,
    pods: settings.replicas,
    ...(await subscription.ask(query)),
  });

  // Only a pod knows whether it has a Redis, so one is asked first.
  const [scout, ...others] = pods;
  if (scout === undefined) return [];
  const first = await ask(scout);
  // After a failure the others are spared: they would meet the same Redis, and might repeat a reset.
  if ('error' in first || isShared(first)) return [{ ...first, pods: 1 }];
  return [first, ...(await Promise.all(others.map(ask)))];
}
