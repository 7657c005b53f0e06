import type { Filter } from '../../engine/filter.ts';
import type { Request } from '../../engine/request.ts';
import type { Cause, Response } from '../../engine/response.ts';
import { anthropic } from './apis/anthropic.ts';
import { openAi } from './apis/openai.ts';
import { endpointAfter, endpointOf } from './endpoint.ts';

export const llmCauses = {
  deferred: { name: 'llm_deferred', status: 400, error: 'http_request_error' },
  unpricedTier: { name: 'llm_tier_unpriced', status: 400, error: 'http_request_error' },
  uncapped: { name: 'llm_uncapped', status: 400, error: 'http_request_error' },
  /** On this status, and on no other, clients fall back to plain HTTP. */
  webSocket: { name: 'llm_websocket', status: 426, error: 'http_request_error' },
  modelNotFound: { name: 'model_not_found', status: 404, error: 'destination_not_found' },
} as const satisfies Record<string, Cause>;

/** The official SDKs obey Retry-After whatever their own timeout, and nobody wants a call to sleep for longer. */
const LONGEST_WAIT_S = 60;

function reshape(request: Request, response: Response): void {
  const { status, headers, body, cause } = response;
  if (cause === undefined || status < 400) return;
  const isSpent = status === 429 && !(Number(headers.get('retry-after')) <= LONGEST_WAIT_S);
  if (isSpent) headers.set('X-Should-Retry', 'false');
  const named = (endpointAfter([], request).api ?? endpointOf(request).api)?.provider;
  const provider = (named ?? openAi) === openAi && request.headers.has('anthropic-version') ? anthropic : named;
  if (provider === undefined || !Buffer.isBuffer(body) || !headers.get('content-type')?.startsWith('text/plain'))
    return;
  const error = provider.error({ status, code: cause.name, message: body.toString().trim(), isSpent });
  response.body = Buffer.from(`${JSON.stringify(error.body)}\n`);
  headers.set('Content-Type', 'application/json');
  for (const [name, value] of Object.entries(error.headers ?? {})) headers.set(name, value);
  if (isSpent && provider.alwaysWaits) headers.delete('retry-after');
}

/** Gives the gateway's own errors, from any hop, the shape of the API that was called. */
export const inShapeOfApi: Filter = (request, next) => {
  request.exchange.onHead((response) => reshape(request, response));
  return next(request);
};
