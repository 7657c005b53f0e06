/**
 * What a gateway pod and the operator say to each other, over TLS, with the pod's service account token.
 *
 * `GET /v1/gateways/NAMESPACE/NAME/bootstrap` gives a `Bootstrap`. `POST /v1/gateways/NAMESPACE/NAME/config` is a
 * stream of JSON lines each way: a `ConfigUpdate` down, its `Acknowledgement` up, and only then the next update.
 * An empty line is a heartbeat, which the pod echoes. Old and new pods overlap in every rollout, so a change that
 * either side could misread needs a new version in the path.
 *
 * Within version 1, what came later has a level, and a pod states its own in the header `Hopgate-Config-Level`.
 *   2: descriptors with `resets`, `concurrent`, `llm`, `onExhausted` or `%REQ_JSON%`; `Question` lines and their `Answer`.
 *   3: descriptors with a `claim` entry; `access` and `addresses`, which a lower pod is never sent; a CachePolicy
 *      with `statusTTL`, an `ignore` field or `includeCopiedHeaders`.
 *   4: TLS and TCP listeners and their routes, which a lower pod is never sent either.
 *
 * The operator states a level too, in the header `Hopgate-Operator-Level` of the stream's response.
 *   2: it takes `RedisReport` lines.
 *
 * A filter needs no level, as a pod of any level answers 500 on a rule with a filter that it does not know.
 */
import type {
  GatewayConfig,
  GatewaySettings,
  InvalidPolicy,
  RateLimitPolicy,
  TicketSecret,
  UsageQuery,
  UsageReport,
} from '../../config.ts';

/** How a policy with a `level` travels. A pod below that level sees only the stand-in, which closes the route. */
export type GuardedPolicy = (InvalidPolicy | RateLimitPolicy) & { guarded: RateLimitPolicy };

/** It may come at any time, and holds up no update. */
export interface Question {
  question: number;
  usage: UsageQuery;
}

export type Answer = { question: number } & ({ report: UsageReport } | { error: string });

export type MemberMap = 'listeners' | 'routes' | 'backends' | 'purges';

/** The members that are new or changed; null for those that are gone. */
export type MemberChanges = { [Name in MemberMap]?: Record<string, GatewayConfig[Name][string] | null> };

/** A stream's first update is relative to nothing, and each later one to the one before, accepted or not. */
export interface ConfigUpdate extends MemberChanges {
  version: number;
  settings?: GatewaySettings;
}

export interface Acknowledgement {
  version: number;
  /** Why the pod stays on its last good config. */
  refusal?: string;
}

/** It may be sent at any time, and holds until the next one or the stream's end. Null: the fault is gone. */
export interface RedisReport {
  redisFault: string | null;
}

/** What a pod needs before it starts, and that is too secret or too large for its spec. */
export interface Bootstrap {
  /** Also in the spec of the pods that are meant to have these contents. */
  digest: string;
  redis?: string;
  cacheRedis?: string;
  /** PEM, for each server that has its own. */
  redisAuthority?: string;
  cacheRedisAuthority?: string;
  /** Those two together, which is all that an older pod reads and an older operator sends. */
  redisAuthorities?: string;
  /** The source of users' filter modules, by name. */
  filters: Record<string, string>;
  /** No part of the digest. An older operator sends none, and the pod then resumes only its own sessions. */
  tickets?: TicketSecret;
}
