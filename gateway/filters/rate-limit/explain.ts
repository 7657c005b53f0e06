import type { GatewayConfig, Limit, RateLimitPolicy } from '../../config.ts';
import type { Request } from '../../engine/request.ts';
import type { Response } from '../../engine/response.ts';
import { Metrics } from '../../services/telemetry/metrics.ts';
import { LlmCalls } from '../llm/calls.ts';
import { Descriptor } from './descriptor.ts';
import { describeSource } from './entries.ts';
import { believedBy } from './in-force.ts';
import { redisKey } from './keys.ts';
import { readBody } from './read-body.ts';

export interface BucketExplanation {
  /** The descriptor's `namespace/name`. */
  id: string;
  outcome: 'bucket' | 'unmatched' | 'skipped' | 'denied';
  /** One line, for people. */
  reason: string;
  /** Set when the outcome is `bucket`. */
  bucket?: {
    /** As in Redis. */
    key: string;
    /** Null where the request has no value. */
    entries: Record<string, string | null>;
    limit: Limit;
    /** The position in `overrides` of the one that gave the limit. */
    override?: number;
    /** Taken at admission. */
    cost: number;
    /** What gives the final cost, where that is known only at the end. */
    settledBy?: string;
    onExhausted?: string;
  };
}

function explain(policy: RateLimitPolicy, request: Request, believed: string[]): BucketExplanation {
  const { id, cost } = policy;
  let costNote = '';
  const descriptor = new Descriptor(policy, {
    onBadCost(problem) {
      costNote = `; the cost's value is ${problem.replaceAll('_', ' ')}`;
    },
    believed: () => believed,
  });
  const selection = descriptor.select(request);
  const outcome = selection.kind;
  if (selection.kind === 'unmatched') return { id, outcome, reason: 'none of its matches fits the request' };
  if (selection.kind !== 'bucket') {
    const result = outcome === 'denied' && !policy.shadow ? 'it is answered with 400' : 'the limit does not apply';
    return { id, outcome, reason: `the request lacks ${describeSource(selection.entry)}, so ${result}` };
  }

  const { key, values, tier } = selection;
  const bucket: BucketExplanation['bucket'] = {
    key: redisKey(id, key),
    entries: Object.fromEntries(policy.entries.map((entry, i) => [entry.key, values[i] ?? null])),
    limit: tier.limit,
    cost: descriptor.cost.early(request),
  };
  if (tier.index > 0) bucket.override = tier.index - 1;
  if (descriptor.cost.late !== undefined && 'format' in cost) {
    const { name, argument } = cost.format;
    bucket.settledBy = argument === undefined ? `%${name}%` : `%${name}(${argument})%`;
  }
  if ('prices' in cost) bucket.settledBy = "the LLM's count of tokens";
  if (policy.onExhausted !== undefined) bucket.onExhausted = policy.onExhausted;
  const source = tier.index > 0 ? `overrides[${tier.index - 1}] gives the limit` : 'its own limit applies';
  return { id, outcome, reason: source + costNote, bucket };
}

/** Reads the body as the descriptors would. Gives the reply, where they would refuse it. */
export function explainBody(policies: readonly RateLimitPolicy[], request: Request): Promise<Response | undefined> {
  const descriptors = policies.map((policy) => new Descriptor(policy));
  return readBody(request, descriptors, new LlmCalls(new Metrics()));
}

/** What each descriptor would make of the request. Nothing is charged. */
export function explainBuckets(
  policies: readonly RateLimitPolicy[],
  request: Request,
  config?: GatewayConfig,
): BucketExplanation[] {
  return policies.map((policy) => explain(policy, request, believedBy(policy, config ? [config] : [])));
}
