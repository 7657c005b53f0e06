/**
 * What a gateway pod and the operator say to each other, over TLS, with the pod's service account token.
 *
 * `GET /vRELEASE/gateways/NAMESPACE/NAME/bootstrap` gives a `Bootstrap`. `POST /vRELEASE/gateways/NAMESPACE/NAME/config`
 * is a stream of JSON lines each way: a `ConfigUpdate` down, its `Acknowledgement` up, and only then the next update.
 * An empty line is a heartbeat, which the pod answers with a `LoadReport`.
 *
 * RELEASE is the package's version, and an operator answers only its own. A pod would pass over the fields that it does
 * not know, and so could open what they close. Turned away, it keeps its last config until it is rolled.
 */
import { createRequire } from 'node:module';
import type { GatewayConfig, GatewaySettings, TicketSecret, UsageQuery, UsageReport } from '../../config.ts';

export const RELEASE: string = createRequire(import.meta.url)('hopgate/package.json').version;

/** It may come at any time, and does not block updates. */
export interface UsageQuestion {
  question: number;
  usage: UsageQuery;
}

export type UsageAnswer = { question: number } & ({ report: UsageReport } | { error: string; badQuestion?: boolean });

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

export interface PodLoad {
  /** The fraction of its memory for traffic, or of its connections, that is in use: whichever is greater. */
  fullness: number;
  /** Whether it has refused a client since its last report. */
  refusing: boolean;
  inFlight: number;
}

export interface LoadReport {
  load: PodLoad;
}

/** The last line of a pod whose shutdown has cut requests or streams. The operator then ends the stream. */
export interface CutReport {
  cut: number;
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
  /** The source of users' filter modules, by name. */
  filters: Record<string, string>;
  /** Added as the bootstrap is sent, and no part of the digest. */
  tickets?: TicketSecret;
}
