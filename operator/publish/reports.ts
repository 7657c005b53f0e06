import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import type { PodLoad } from '../../gateway/process/config-stream/protocol.ts';
import { log, messageOf } from '../log.ts';
import { callReplica, type ReplicaOptions } from './replicas.ts';

const RELAY_DEADLINE_MS = 5000;
/** A replica repeats its reports every few seconds, so this much silence means that it is gone. */
const EXPIRY_MS = 15_000;

export const podLoad: z.ZodType<PodLoad> = z.object({
  fullness: z.number().nonnegative(),
  refusing: z.boolean(),
  inFlight: z.int().nonnegative(),
});

export const podReports = z.array(
  z.object({
    gateway: z.string(),
    pod: z.string(),
    generation: z.number(),
    refusal: z.string().optional(),
    redisFault: z.string().optional(),
    load: podLoad.optional(),
  }),
);

/**
 * A pod's latest report: the Gateway generation that it was sent, its error if it refused that config, any fault of its
 * Redis, and its load.
 */
export type PodReport = z.infer<typeof podReports>[number];

/**
 * The pod reports that the other replicas have relayed. A pod reports to any replica, but only the leader writes
 * status.
 */
export class PeerReports {
  readonly #peers = new Map<string, { reports: PodReport[]; expires: number }>();

  /** Whether they differ from that peer's last. */
  receive(peer: string, reports: PodReport[], now: number): boolean {
    const known = this.#peers.get(peer);
    this.#peers.set(peer, { reports, expires: now + EXPIRY_MS });
    return !isDeepStrictEqual(known?.reports, reports);
  }

  current(now: number): PodReport[] {
    for (const [peer, { expires }] of this.#peers) if (expires <= now) this.#peers.delete(peer);
    return [...this.#peers.values()].flatMap(({ reports }) => reports);
  }
}

/** Sends this replica's reports to the leader. A failure is only logged, as the next round repeats them all. */
export async function relayReports(host: string, reports: PodReport[], options: ReplicaOptions): Promise<void> {
  try {
    await callReplica(
      host,
      { method: 'PUT', path: '/v1/reports', body: reports, deadlineMs: RELAY_DEADLINE_MS },
      options,
    );
  } catch (error) {
    log.warn({ leader: host, error: messageOf(error) }, 'The leader could not be told what our pods run');
  }
}
