import { isDeepStrictEqual } from 'node:util';
import type { GatewayConfig } from '../../config.ts';
import { configNamed, noteOrigin } from '../../services/config-changes.ts';
import type { ConfigUpdate } from './protocol.ts';
import { shareParts } from './share-parts.ts';

/**
 * The config after an update. `base` is not changed, but `update` may be. Unchanged members keep their identity, even
 * when a new stream sends everything again (`first`), so the gateway does not compile them twice.
 */
export function applyUpdate(base: GatewayConfig, update: ConfigUpdate, first: boolean): GatewayConfig {
  return {
    name: base.name,
    settings: keepIfEqual(base.settings, update.settings ?? base.settings),
    listeners: applyChanges(base.listeners, update.listeners, first),
    routes: applyChanges(base.routes, update.routes, first, shareParts),
    backends: applyChanges(base.backends, update.backends, first),
    purges: applyChanges(base.purges, update.purges, first),
  };
}

/** Configs equal to `next`, as a stream would have given them after `previous`. */
export function replaceConfigs(previous: readonly GatewayConfig[], next: readonly GatewayConfig[]): GatewayConfig[] {
  return next.map((config) => applyUpdate(configNamed(config.name, previous), { version: 0, ...config }, true));
}

function applyChanges<Member>(
  base: Record<string, Member>,
  changes: Record<string, Member | null> | undefined,
  first: boolean,
  adopt: (member: Member) => Member = (member) => member,
): Record<string, Member> {
  if (changes === undefined) return first ? {} : base;
  const members: Record<string, Member> = {};
  if (!first) for (const key of Object.keys(base)) members[key] = base[key] as Member;
  for (const [key, member] of Object.entries(changes)) {
    if (member === null) delete members[key];
    else members[key] = isDeepStrictEqual(base[key], member) ? (base[key] as Member) : adopt(member);
  }
  if (!first) noteOrigin(members, base, Object.keys(changes));
  return members;
}

function keepIfEqual<Value>(known: Value | undefined, received: Value): Value {
  return isDeepStrictEqual(known, received) ? (known as Value) : received;
}
