import type { HeaderList } from '../engine/headers.ts';
import { isGatewayHeader } from './sanitise.ts';

const HEAD_ONLY = new Set(['content-length', 'host', 'authorization', 'cookie', 'set-cookie', 'trailer']);

/** Some recipients merge trailers into the head (RFC 9110 section 6.5.1), so they may not say what only a head may. */
export function cleanTrailers(trailers: HeaderList): HeaderList | undefined {
  trailers.deleteWhere((key) => HEAD_ONLY.has(key) || isGatewayHeader(key));
  return trailers.size === 0 ? undefined : trailers;
}
