/**
 * Each action, with the reading of either monitor that triggers it. `traffic` is what clients and backends are counted to
 * hold, as a part of their room. `resident` is what the kernel charges for, as a part of the budget: it is there for what
 * the count misses, such as garbage and the allocator's waste.
 */
export const TRIGGERS = {
  shrink_buffers: { traffic: 0.5, resident: 0.8 },
  refuse_over_share: { traffic: 0.75, resident: 0.85 },
  cut_stalled: { traffic: 0.75, resident: 0.85 },
  cut_over_share: { traffic: 0.85, resident: 0.89 },
  refuse_all: { traffic: 0.9, resident: 0.93 },
  cut_largest: { traffic: 0.95, resident: 0.96 },
} as const;

export type Action = keyof typeof TRIGGERS;

/** Traffic always has this part of the budget for its room, or a large config would have every request refused. */
export const LEAST_ROOM = 1 / 16;

/** All in bytes. */
export interface Reading {
  readonly budget: number;
  /** What code, config and the cache leave of the budget. */
  readonly room: number;
  readonly traffic: number;
  /** With the kernel's socket queues. */
  readonly resident: number;
}

/** How many more bytes traffic may take before the action is triggered. It is triggered at zero and below. */
export function headroom(action: Action, { budget, room, traffic, resident }: Reading): number {
  const at = TRIGGERS[action];
  const least = at.traffic * LEAST_ROOM * budget - traffic;
  return Math.max(least, Math.min(at.traffic * room - traffic, at.resident * budget - resident));
}
