/** What a process tells of itself, so that its fleet can grow in time. */
export interface Load {
  /** The part of its room for traffic that is taken: 0 with no clients, whatever the cache holds, and 1 where it refuses. */
  readonly fullness: number;
  /** Connections and requests that it has refused since it started, for want of memory, connections or CPU. */
  readonly refused: number;
}
