import type { Api } from './api.ts';

/** Its streams are lines of JSON. */
export const ollama: Api = {
  provider: { name: 'ollama', error: ({ message }) => ({ body: { error: message } }) },
  operation: 'chat',
  paths: { generates: /\/api\/(?:chat|generate)$/, embeds: /\/api\/embed(?:dings)?$/, free: /\/api\/show$/ },
  limits: ['options.num_predict'],
  reasoning: ['think'],
  media: /^(?:messages\.\d+\.)?images\.\d+$/,
  usage: { prompt: ['prompt_eval_count'], output: ['eval_count'] },
  output: ['content', 'response', 'thinking'],
  finish: { done_reason: 1 },
};
