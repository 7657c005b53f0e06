import type { Api } from './api.ts';
import { openAi } from './openai.ts';

export const openAiResponses: Api = {
  provider: openAi,
  operation: 'chat',
  paths: {
    generates: /\/responses(?:\/compact)?$/,
    free: /\/responses\/input_tokens$/,
    stored: /\/responses\/[^/]+(?:\/cancel)?$/,
  },
  limits: ['max_output_tokens'],
  rivalLimits: ['n_predict', 'max_tokens', 'max_completion_tokens'],
  choices: ['n', 'n_cmpl'],
  reasoning: ['reasoning.effort'],
  defers: ['background'],
  tiers: { service: ['service_tier'] },
  media: /^input\.\d+\.(?:content|output)\.\d+\.(?:image_url|file_data|input_audio\.data)$/,
  wrappers: ['response'],
  usage: {
    input: ['usage.input_tokens'],
    cacheRead: ['usage.input_tokens_details.cached_tokens'],
    cacheWrite: ['usage.input_tokens_details.cache_write_tokens'],
    output: ['usage.output_tokens'],
    reasoning: ['usage.output_tokens_details.reasoning_tokens'],
  },
  output: ['delta', 'text'],
  lastEvents: ['response.completed', 'response.incomplete', 'response.failed'],
};
