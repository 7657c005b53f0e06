import { anthropicMessages } from './anthropic.ts';
import type { Api } from './api.ts';
import { bedrock, bedrockConverse } from './bedrock-converse.ts';

const METRICS = 'amazon-bedrock-invocationMetrics';

/** Each family of models has a body of its own, to which Bedrock adds its counts. */
export const bedrockInvoke: Api = {
  provider: bedrock,
  operation: 'chat',
  paths: {
    embeds: /\/model\/[\w.-]*embed[^/]*\/invoke$/,
    generates: /\/model\/.+\/invoke(?:-with-response-stream)?$/,
  },
  limits: [
    ...['max_tokens', 'max_gen_len', 'inferenceConfig.maxTokens', 'textGenerationConfig.maxTokenCount'],
    ...['max_completion_tokens', 'inferenceConfig.max_new_tokens', 'max_tokens_to_sample'],
  ],
  limitAbove: anthropicMessages.limitAbove,
  choices: ['n', 'num_generations'],
  reasoning: anthropicMessages.reasoning,
  tierHeaders: { service: ['x-amzn-bedrock-service-tier'], speed: ['x-amzn-bedrock-performanceconfig-latency'] },
  media: new RegExp(`${anthropicMessages.media?.source}|${bedrockConverse.media?.source}`),
  spareUsage: {
    input: [`${METRICS}.inputTokenCount`],
    cacheReadApart: [`${METRICS}.cacheReadInputTokenCount`],
    cacheWriteApart: [`${METRICS}.cacheWriteInputTokenCount`],
    output: [`${METRICS}.outputTokenCount`],
  },
  usageHeaders: {
    input: ['x-amzn-bedrock-input-token-count'],
    cacheReadApart: ['x-amzn-bedrock-cache-read-input-token-count'],
    cacheWriteApart: ['x-amzn-bedrock-cache-write-input-token-count'],
    output: ['x-amzn-bedrock-output-token-count'],
  },
  output: ['generation', 'outputText', 'completion'],
};
