import type { V1TokenReview } from '@kubernetes/client-node';
import type { KubeClient } from './client.ts';
import { pathOf } from './kinds.ts';

/**
 * The API server refuses tokens for this audience, and the operator refuses all others, so neither can be replayed at
 * the other.
 */
export const TOKEN_AUDIENCE = 'hopgate.io/config';

export interface Caller {
  namespace: string;
  serviceAccount: string;
  pod: string | undefined;
}

/** Whose token that is; undefined unless it is a service account's, valid, and meant for us. */
export async function reviewToken(client: KubeClient, token: string): Promise<Caller | undefined> {
  const review = { spec: { token, audiences: [TOKEN_AUDIENCE] } };
  const { status } = await client.create<V1TokenReview>(pathOf('TokenReview'), review, 5000);
  if (!status?.authenticated || !status.audiences?.includes(TOKEN_AUDIENCE)) return undefined;
  const [, namespace, serviceAccount] =
    /^system:serviceaccount:([^:]+):([^:]+)$/.exec(status.user?.username ?? '') ?? [];
  if (namespace === undefined || serviceAccount === undefined) return undefined;
  return { namespace, serviceAccount, pod: status.user?.extra?.['authentication.kubernetes.io/pod-name']?.[0] };
}
