import type { Finding } from './conditions.ts';
import { covers } from './hostnames.ts';
import type { Listener } from './listener.ts';

/**
 * Removes the listeners that conflict on a port. `groups` holds each owner's listeners, the Gateway's first and then
 * its ListenerSets' by age. An earlier owner wins; within one owner all that conflict lose, as the specification asks.
 */
export function resolveConflicts(groups: Listener[][]): void {
  const holders = new Map<number, Listener[]>();
  for (const group of groups) {
    for (const listener of group) lose(listener, conflictWith(listener, holders.get(listener.port) ?? []));
    const contenders = group.filter(({ config }) => config);
    for (const listener of contenders) lose(listener, conflictWith(listener, contenders));
    for (const listener of contenders.filter(({ config }) => config)) {
      holders.set(listener.port, [...(holders.get(listener.port) ?? []), listener]);
    }
  }
  for (const listeners of holders.values()) {
    for (const listener of listeners.filter(({ protocol }) => protocol === 'HTTPS')) {
      listener.overlaps = listeners.some(
        (other) =>
          other !== listener &&
          (covers(other.hostname, listener.hostname) || covers(listener.hostname, other.hostname)),
      );
    }
  }
}

/** HTTPS and TLS listeners can share a port, as a ClientHello's server name tells their connections apart. */
function transportOf({ protocol }: Listener): string {
  return protocol === 'HTTPS' ? 'TLS' : protocol;
}

function conflictWith(listener: Listener, others: Listener[]): Finding | undefined {
  const { port, protocol, hostname, field } = listener;
  const neighbours = others.filter((other) => other !== listener && other.port === port);
  const stranger = neighbours.find((other) => transportOf(other) !== transportOf(listener));
  // UDP has ports of its own.
  if (stranger && protocol !== 'UDP') {
    const message = `another listener has port ${port} for ${stranger.protocol}`;
    return { field: [...field, 'protocol'], reason: 'ProtocolConflict', message };
  }
  if (!neighbours.some((other) => transportOf(other) === transportOf(listener) && other.hostname === hostname))
    return undefined;
  const message = `another listener has port ${port} for ${hostname ?? 'all hosts'}`;
  return { field: [...field, 'hostname'], reason: 'HostnameConflict', message };
}

function lose(listener: Listener, conflict: Finding | undefined): void {
  if (!conflict) return;
  listener.conflict = conflict;
  listener.refusals.unshift(conflict);
  delete listener.config;
}
