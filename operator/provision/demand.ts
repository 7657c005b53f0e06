import type { PodLoad } from '../../gateway/process/config-stream/protocol.ts';
import { parseDuration } from '../api/units.ts';
import type { GatewayParameters } from './parameters.ts';

/**
 * Lower than a CPU target would be: open streams do not move to new pods, so the old ones keep filling after a
 * scale-up.
 */
const TARGET_FULLNESS = 0.6;

export type Autoscaling = GatewayParameters['autoscaling'];

/**
 * Enough pods for the memory in use, and one more for each pod that refuses clients. The present replica count is no
 * input, so one pod that stays full cannot drive the fleet to its maximum.
 */
export function podsNeeded(loads: readonly PodLoad[], { minReplicas, maxReplicas }: Autoscaling): number {
  const held = loads.reduce((sum, { fullness }) => sum + Math.min(fullness, 1), 0);
  const forRoom = Math.ceil(held / TARGET_FULLNESS);
  const refusing = loads.filter((load) => load.refusing).length;
  return Math.min(maxReplicas, refusing === 0 ? forRoom : Math.max(forRoom, minReplicas) + refusing);
}

export function stabilizationMs({ scaleDownStabilization }: Autoscaling): number {
  return parseDuration(scaleDownStabilization) ?? 0;
}

/** The most pods that one Gateway has needed during the last `scaleDownStabilization`. */
export class PeakReplicas {
  /** Each peak is later and lower than the one before, so `maxReplicas` bounds their number. */
  #peaks: { pods: number; at: number }[];

  /** `pods` is what an earlier leader asked for. When it was last needed is not known, so it counts as needed now. */
  constructor(pods: number, now: number) {
    this.#peaks = [{ pods, at: now }];
  }

  get pods(): number {
    return this.#peaks[0]?.pods ?? 0;
  }

  update(loads: readonly PodLoad[], readyPods: number, autoscaling: Autoscaling, now: number): void {
    // A pod that has not been heard from may be full.
    const pods = Math.max(podsNeeded(loads, autoscaling), loads.length < readyPods ? this.pods : 0);
    const since = now - stabilizationMs(autoscaling);
    this.#peaks = [...this.#peaks.filter((peak) => peak.pods > pods && peak.at > since), { pods, at: now }];
  }
}
