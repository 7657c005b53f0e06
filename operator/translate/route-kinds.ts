import type { Entry } from './entry.ts';

export type RouteKind = 'HTTPRoute' | 'GRPCRoute' | 'TLSRoute' | 'TCPRoute';

export const ROUTE_KINDS: RouteKind[] = ['HTTPRoute', 'GRPCRoute', 'TLSRoute', 'TCPRoute'];

/** Whether it is a TLSRoute or a TCPRoute, whose connections are relayed as bytes. */
export function relaysConnections({ kind }: Entry): boolean {
  return kind === 'TLSRoute' || kind === 'TCPRoute';
}
