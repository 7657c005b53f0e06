import type { Api } from './api.ts';

/** Versions 1 and 2. Cohere bills fewer tokens than the model has read, as its own preamble is free. */
export const cohere: Api = {
  provider: { name: 'cohere', error: ({ message }) => ({ body: { message } }) },
  operation: 'chat',
  paths: { generates: /\/v[12]\/(?:chat|generate)$/, embeds: /\/v[12]\/(?:embed|rerank)$/, deferred: /\/embed-jobs$/ },
  limits: ['max_tokens'],
  choices: ['num_generations'],
  reasoning: ['thinking.type'],
  media: /^messages\.\d+\.content\.\d+\.image_url\.url$|^images\.\d+$/,
  wrappers: ['delta', 'response'],
  usage: {
    input: ['usage.billed_units.input_tokens', 'meta.billed_units.input_tokens'],
    output: ['usage.billed_units.output_tokens', 'meta.billed_units.output_tokens'],
  },
  spareUsage: {
    input: ['usage.tokens.input_tokens', 'meta.tokens.input_tokens'],
    output: ['usage.tokens.output_tokens', 'meta.tokens.output_tokens'],
  },
  output: ['text', 'tool_plan'],
  lastEvents: ['message-end', 'stream-end'],
};
