import type { Holder } from '../../engine/holding.ts';

/** However few clients there are, a share is no larger than among this many, so that there is one left for a newcomer. */
export const LEAST_CLIENTS = 32;
/** However many there are, one that has a few quiet streams is within its share. */
const LEAST_SHARE_BYTES = 1024 * 1024;
/** A peer must take this much of what waits for it, or a byte now and then would keep any amount of memory. */
const LEAST_MOVE_BYTES = 16 * 1024;
/** In the manager's ticks, so that time in which this process was too busy to serve a peer is not held against it. */
const STALL_TICKS = 50;

/** A holder as one survey found it. */
export interface Seen {
  readonly holder: Holder;
  readonly bytes: number;
  /** As in `Tally`. */
  readonly unheard: number;
  readonly isStalled: boolean;
}

/**
 * A holder is stalled when its peer leaves `awaited` bytes waiting. One with none is idle, or is paced: what the gateway
 * itself holds back has not been offered to the peer.
 */
export function isStalled(holder: Holder, awaited: number, tick: number): boolean {
  const { mark, progress } = holder;
  if (awaited > 0 && mark !== undefined && progress < mark.due) return tick - mark.tick >= STALL_TICKS;
  holder.mark = awaited > 0 ? { due: progress + Math.min(awaited, LEAST_MOVE_BYTES), tick } : undefined;
  return false;
}

/** One address's part of a survey, in bytes. */
interface Client {
  held: number;
  largest: number;
  unheard: number;
}

const NOBODY: Readonly<Client> = { held: 0, largest: 0, unheard: 0 };

/** What each client address holds, beside an equal part of `total` bytes. */
export class Shares {
  /** In bytes, and the same for all. */
  readonly share: number;
  /** As in `Tally`, over all clients. */
  readonly unheard: number = 0;
  readonly #clients = new Map<string, Client>();

  constructor(seen: readonly Seen[], total: number) {
    for (const { holder, bytes, unheard } of seen) {
      const client = this.#enrol(holder.address);
      client.held += bytes;
      client.largest = Math.max(client.largest, bytes);
      client.unheard += unheard;
      this.unheard += unheard;
    }
    this.share = Math.max(total / Math.max(this.#clients.size, LEAST_CLIENTS), LEAST_SHARE_BYTES);
  }

  #enrol(address: string): Client {
    const client = this.#clients.get(address) ?? { ...NOBODY };
    this.#clients.set(address, client);
    return client;
  }

  /** A client that is not known yet, as behind a proxy, holds nothing. */
  of(address: string | undefined): Readonly<Client> {
    return (address !== undefined && this.#clients.get(address)) || NOBODY;
  }

  /** Of the `chosen` clients that are over their share, those that hold most, in the order of their addresses. */
  heaviest(chosen: (address: string) => boolean): string[] {
    const over: string[] = [];
    for (const [address, { held }] of this.#clients) if (held > this.share && chosen(address)) over.push(address);
    over.sort((a, b) => this.of(b).held - this.of(a).held);
    return over.slice(0, LEAST_CLIENTS).sort();
  }

  /** Counts what a client has begun since the survey, and gives what takes that back. */
  reserve(address: string, bytes: number): () => void {
    const client = this.#enrol(address);
    client.held += bytes;
    return () => {
      client.held -= bytes;
    };
  }

  /** Enough stalled holders to free `wanted` bytes. */
  stalled(seen: readonly Seen[], wanted: number): Seen[] {
    return this.#choose(seen, wanted, ({ isStalled }) => isStalled);
  }

  /** The same, of those that leave their client its share. So nobody loses its only stream. */
  overShare(seen: readonly Seen[], wanted: number): Seen[] {
    return this.#choose(seen, wanted, ({ bytes }, held) => held - bytes >= this.share);
  }

  /** The client that holds most at each step loses the largest that it `mayLose`. */
  #choose(seen: readonly Seen[], wanted: number, mayLose: (victim: Seen, held: number) => boolean): Seen[] {
    const left = new Map<string, number>();
    const ranked: { victim: Seen; held: number }[] = [];
    for (const victim of largest(seen, Number.POSITIVE_INFINITY)) {
      const { address } = victim.holder;
      const held = left.get(address) ?? this.of(address).held;
      if (!mayLose(victim, held)) continue;
      left.set(address, held - victim.bytes);
      ranked.push({ victim, held });
    }
    const victims = ranked.sort((a, b) => b.held - a.held).map(({ victim }) => victim);
    return firstToFree(victims, wanted);
  }
}

/** Enough holders to free `wanted` bytes, whoever's they are. */
export function largest(seen: readonly Seen[], wanted: number): Seen[] {
  const victims = seen.filter(({ holder }) => holder.sheddable).sort((a, b) => b.bytes - a.bytes);
  return firstToFree(victims, wanted);
}

function firstToFree(victims: Seen[], wanted: number): Seen[] {
  let [count, freed] = [0, 0];
  while (freed < wanted && count < victims.length) freed += (victims[count++] as Seen).bytes;
  return victims.slice(0, count);
}
