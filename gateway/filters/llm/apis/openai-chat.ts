import type { Api } from './api.ts';
import { openAi } from './openai.ts';

/** Also that of most other providers and servers, a few of whose own fields are here. */
export const openAiChat: Api = {
  provider: openAi,
  operation: 'chat',
  paths: { generates: /\/chat\/completions$/, stored: /\/chat\/completions\/[^/]+$/ },
  // A server that does not know the second ignores it, whereas a model that does not take the first says so.
  limits: ['max_tokens', 'max_completion_tokens'],
  surestLimit: 'max_tokens',
  rivalLimits: ['n_predict'],
  choices: ['n', 'best_of', 'n_cmpl'],
  reasoning: ['reasoning_effort'],
  defers: ['deferred', 'background'],
  tiers: { service: ['service_tier'] },
  asksForUsage: true,
  media: /^messages\.\d+\.content\.\d+\.(?:image_url(?:\.url)?|file\.file_data|input_audio\.data)$/,
  wrappers: ['x_groq'],
  usage: {
    prompt: ['usage.prompt_tokens'],
    tools: ['usage.citation_tokens'],
    cacheRead: [
      'usage.prompt_tokens_details.cached_tokens',
      'usage.prompt_cache_hit_tokens',
      'usage.cached_tokens',
      'usage.num_cached_tokens',
    ],
    cacheWrite: [
      'usage.prompt_tokens_details.cache_write_tokens',
      'usage.prompt_tokens_details.cache_creation_input_tokens',
    ],
    output: ['usage.completion_tokens'],
    reasoning: ['usage.completion_tokens_details.reasoning_tokens'],
    anyReasoning: ['usage.reasoning_tokens'],
    total: ['usage.total_tokens'],
  },
  servedTiers: { service: ['service_tier'] },
  output: ['content', 'refusal', 'arguments', 'reasoning', 'reasoning_content'],
  finish: { finish_reason: 3 },
};
