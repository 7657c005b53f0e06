import type { Api } from './api.ts';
import { gemini, google, inBothCases } from './gemini.ts';

export const geminiInteractions: Api = {
  provider: google,
  operation: 'generate_content',
  paths: { generates: /\/interactions$/, stored: /\/interactions\/[^/]+(?:\/cancel)?$/ },
  limits: inBothCases('generationConfig.maxOutputTokens').reverse(),
  reasoning: inBothCases('generationConfig.thinkingLevel'),
  defers: ['background'],
  tiers: gemini.tiers,
  tierHeaders: gemini.tierHeaders,
  media: /^input\.(?:\d+\.)?(?:content\.\d+\.)?data$/,
  wrappers: ['interaction'],
  usage: {
    prompt: ['usage.total_input_tokens'],
    tools: ['usage.total_tool_use_tokens'],
    cacheRead: ['usage.total_cached_tokens'],
    output: ['usage.total_output_tokens'],
    thoughts: ['usage.total_thought_tokens'],
  },
  lastEvents: ['interaction.completed', 'interaction.complete'],
};
