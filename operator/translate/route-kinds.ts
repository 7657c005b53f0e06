import type { ResourceEntry } from './entry.ts';

export type RouteKind = 'HTTPRoute' | 'GRPCRoute' | 'TLSRoute' | 'TCPRoute';

export const ROUTE_KINDS: RouteKind[] = ['HTTPRoute', 'GRPCRoute', 'TLSRoute', 'TCPRoute'];

/** Whether it is a TLSRoute or a TCPRoute, whose connections are relayed as bytes. */
export function relaysConnections({ kind }: ResourceEntry): boolean {
  return kind === 'TLSRoute' || kind === 'TCPRoute';
}
