import type { Api, Provider } from './api.ts';

const TYPES: Record<number, string> = {
  401: 'authentication_error',
  403: 'permission_error',
  404: 'not_found_error',
  413: 'request_too_large',
  429: 'rate_limit_error',
  504: 'timeout_error',
};

export const anthropic: Provider = {
  name: 'anthropic',
  error({ status, message }) {
    const type = TYPES[status] ?? (status < 500 ? 'invalid_request_error' : 'api_error');
    return { body: { type: 'error', error: { type, message } } };
  },
};

/** Also as Vertex serves it. */
export const anthropicMessages: Api = {
  provider: anthropic,
  operation: 'chat',
  paths: {
    free: /\/count_tokens$|\/models\/count-tokens:rawpredict$/,
    generates: /\/messages$|:(?:stream)?rawpredict$/,
    deferred:
      /\/messages\/batches$|\/v1\/(?:dreams|sessions(?:\/[^/]+\/events)?|deployments(?:\/[^/]+\/(?:run|unpause))?)$/,
  },
  limits: ['max_tokens'],
  limitAbove: 'thinking.budget_tokens',
  choices: ['n'],
  reasoning: ['thinking.type'],
  tiers: { service: ['service_tier'], speed: ['speed'], region: ['inference_geo'] },
  tierHeaders: { service: ['x-vertex-ai-llm-shared-request-type'] },
  media: /^messages\.\d+\.content\.\d+\.(?:content\.\d+\.)?source\.data$/,
  wrappers: ['message'],
  usage: {
    input: ['usage.input_tokens'],
    cacheReadApart: ['usage.cache_read_input_tokens'],
    cacheWriteApart: ['usage.cache_creation_input_tokens'],
    cacheWrite1h: ['usage.cache_creation.ephemeral_1h_input_tokens'],
    output: ['usage.output_tokens'],
    reasoning: ['usage.output_tokens_details.thinking_tokens'],
  },
  servedTiers: { service: ['usage.service_tier'], speed: ['usage.speed'] },
  output: ['text', 'thinking', 'partial_json'],
  finish: { stop_reason: 2 },
  lastEvents: ['message_stop'],
};
