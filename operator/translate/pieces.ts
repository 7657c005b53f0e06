import type { GatewayConfig } from '../../gateway/config.ts';
import type { MemberMap } from '../../gateway/process/config-stream/protocol.ts';

/**
 * A map in shards, each of which is the same object until it changes. A key in several shards has the same value in
 * all.
 */
export type Pieces<Member> = readonly ReadonlyMap<string, Member>[];

/** A config as the translator holds it. A change to one of thousands of routes touches one piece. */
export type ConfigInPieces = Omit<GatewayConfig, MemberMap> & {
  [Name in MemberMap]: Pieces<GatewayConfig[Name][string]>;
};

function joined<Member>(pieces: Pieces<Member>): Record<string, Member> {
  return Object.fromEntries(pieces.flatMap((piece) => [...piece]));
}

export function joinConfig({ name, settings, listeners, routes, backends, purges }: ConfigInPieces): GatewayConfig {
  return {
    name,
    settings,
    listeners: joined(listeners),
    routes: joined(routes),
    backends: joined(backends),
    purges: joined(purges),
  };
}
