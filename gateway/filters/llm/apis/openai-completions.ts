import type { Api } from './api.ts';
import { openAiChat } from './openai-chat.ts';

export const openAiCompletions: Api = {
  ...openAiChat,
  operation: 'text_completion',
  paths: { generates: /\/completions$/ },
  limits: ['max_tokens'],
  rivalLimits: ['n_predict', 'max_completion_tokens'],
  prompts: 'prompt',
  reasoning: [],
  output: ['text'],
};
