// The package's public API: what a user's filter module imports. The built-in filters are written with the same parts.
import type { FilterDefinition } from './filters/extension/index.ts';

export type { Body, BodyStream, Chunks, StreamOptions } from './engine/body.ts';
export { chunksOf, discard, isStream, streamFrom, transformBody } from './engine/body.ts';
export type { Connection, Ending, Exchange } from './engine/exchange.ts';
export type { Filter, Handler } from './engine/filter.ts';
export { HeaderList } from './engine/headers.ts';
export type { Identity } from './engine/identity.ts';
export { claimOf } from './engine/identity.ts';
export { cookiesOf, queryParameter } from './engine/parameters.ts';
export type { Hop, Request } from './engine/request.ts';
export type { Answer, Cause } from './engine/response.ts';
export { Response } from './engine/response.ts';
export type { Span } from './engine/span.ts';
export { onHead, onResponse } from './filters/extension/hooks.ts';
export type { FilterTools } from './filters/extension/tools.ts';
export { buffer, reply, restart } from './filters/extension/tools.ts';
export type { FilterDefinition };

/** Gives a module's default export its types. */
export function defineFilter(definition: FilterDefinition): FilterDefinition {
  return definition;
}
