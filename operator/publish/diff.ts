import { isDeepStrictEqual } from 'node:util';
import type { ConfigUpdate } from '../../gateway/process/config-stream/protocol.ts';
import type { ConfigInPieces, Pieces } from '../translate/pieces.ts';

export type ConfigChanges = Omit<ConfigUpdate, 'version'>;

/** What turns `from` into `to`. A field that is undefined has not changed. */
export function diffConfigs(from: ConfigInPieces | undefined, to: ConfigInPieces): ConfigChanges {
  return {
    settings: isDeepStrictEqual(from?.settings, to.settings) ? undefined : to.settings,
    listeners: diffMembers(from?.listeners ?? [], to.listeners),
    routes: diffMembers(from?.routes ?? [], to.routes),
    backends: diffMembers(from?.backends ?? [], to.backends),
    purges: diffMembers(from?.purges ?? [], to.purges),
  };
}

export function isUnchanged(changes: ConfigChanges): boolean {
  return Object.values(changes).every((change) => change === undefined);
}

function without<Member>(pieces: Pieces<Member>, others: Pieces<Member>): Pieces<Member> {
  return pieces.filter((piece) => !others.includes(piece));
}

function find<Member>(pieces: Pieces<Member>, key: string): Member | undefined {
  return pieces.find((piece) => piece.has(key))?.get(key);
}

/** It compares only the pieces that differ. The shared ones are searched just for keys that were added or removed. */
function diffMembers<Member>(from: Pieces<Member>, to: Pieces<Member>): Record<string, Member | null> | undefined {
  const gone = new Map(without(from, to).flatMap((piece) => [...piece]));
  const come = new Map(without(to, from).flatMap((piece) => [...piece]));
  const kept = from.filter((piece) => to.includes(piece));
  const changes: [string, Member | null][] = [];
  for (const [key, member] of come) {
    const before = gone.get(key) ?? find(kept, key);
    if (before !== member && !isDeepStrictEqual(before, member)) changes.push([key, member]);
  }
  for (const key of gone.keys()) if (!come.has(key) && find(kept, key) === undefined) changes.push([key, null]);
  return changes.length === 0 ? undefined : Object.fromEntries(changes);
}
