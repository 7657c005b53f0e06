/** Bytes of request bodies that may be kept to be sent again. */
export interface ReplayBudget {
  limit: number;
  used: number;
}

/** The memory budget, as all code outside server/overload sees it. A request brings it along, as `exchange.memory`. */
export interface Memory {
  /** Buffers and windows are to be small, and work that only saves time or bandwidth is to be left out. */
  readonly isShort: boolean;
  /** The same, where a client within its share can be spared. Each small buffer costs its download a turn of a busy event loop. */
  isShortFor(address: string | undefined): boolean;
  /** Nothing more may be gathered. A request that would have to fails with `causes.memoryFull`. */
  readonly isFull: boolean;
  /** What redirects and retries may keep. */
  readonly replay: ReplayBudget;
  /** Tells of bytes that may have come to stay, since a burst can fill the memory between two ticks of any timer. */
  grew(bytes: number): void;
  /**
   * Asked after a long read for a client. Where it gives a promise, the next read waits for that. Only a client that
   * holds much is made to wait, unless its bytes are costly to read.
   */
  turnOf(address: string, isCostly?: boolean): Promise<void> | undefined;
}

/** For what runs under no budget, such as `explain`. */
export const UNLIMITED: Memory = {
  isShort: false,
  isShortFor: () => false,
  isFull: false,
  replay: { limit: Number.POSITIVE_INFINITY, used: 0 },
  grew(): void {},
  turnOf: () => undefined,
};
