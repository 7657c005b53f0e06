import type { Api, Provider } from './api.ts';

const TYPES: Record<number, string> = {
  401: 'AccessDeniedException',
  403: 'AccessDeniedException',
  404: 'ResourceNotFoundException',
  429: 'ThrottlingException',
  503: 'ServiceUnavailableException',
  504: 'ModelTimeoutException',
};

export const bedrock: Provider = {
  name: 'aws.bedrock',
  alwaysWaits: true,
  error({ status, message, isSpent }) {
    const type = TYPES[status] ?? (status < 500 ? 'ValidationException' : 'InternalServerException');
    return { body: { message }, headers: { 'X-Amzn-ErrorType': isSpent ? 'ServiceQuotaExceededException' : type } };
  },
};

/** Its streams come in AWS's binary framing. */
export const bedrockConverse: Api = {
  provider: bedrock,
  operation: 'chat',
  paths: {
    generates: /\/converse(?:-stream)?$/,
    free: /\/model\/.+\/count-tokens$/,
    deferred: /\/(?:async-invoke|model-invocation-job|model-customization-jobs|invoke-with-bidirectional-stream)$/,
  },
  limits: ['inferenceConfig.maxTokens'],
  rivalLimits: ['additionalModelRequestFields.max_tokens'],
  limitAbove: 'additionalModelRequestFields.thinking.budget_tokens',
  reasoning: ['additionalModelRequestFields.thinking.type'],
  tiers: { service: ['serviceTier.type'], speed: ['performanceConfig.latency'] },
  media: /^messages\.\d+\.content\.\d+\.(?:toolResult\.content\.\d+\.)?(?:image|document|video|audio)\.source\.bytes$/,
  wrappers: ['metadata'],
  usage: {
    input: ['usage.inputTokens'],
    cacheReadApart: ['usage.cacheReadInputTokens', 'usage.cacheReadInputTokenCount'],
    cacheWriteApart: ['usage.cacheWriteInputTokens', 'usage.cacheWriteInputTokenCount'],
    output: ['usage.outputTokens'],
    total: ['usage.totalTokens'],
  },
  servedTiers: { service: ['serviceTier.type'], speed: ['performanceConfig.latency'] },
  output: ['text', 'input'],
  finish: { stopReason: 1 },
};
