import type { Api, Provider } from './api.ts';

const STATUSES: Record<number, string> = {
  401: 'UNAUTHENTICATED',
  403: 'PERMISSION_DENIED',
  404: 'NOT_FOUND',
  429: 'RESOURCE_EXHAUSTED',
  502: 'UNAVAILABLE',
  503: 'UNAVAILABLE',
  504: 'DEADLINE_EXCEEDED',
};

export const google: Provider = {
  name: 'gcp.gen_ai',
  error({ status: code, message }) {
    const status = STATUSES[code] ?? (code < 500 ? 'INVALID_ARGUMENT' : 'INTERNAL');
    return { body: { error: { code, message, status } } };
  },
};

/** Google's servers take each step of a path in camel case or in snake case. */
export function inBothCases(path: string): string[] {
  const spell = (step: string) => [...new Set([step, step.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)])];
  return path
    .split('.')
    .map(spell)
    .reduce((starts, ends) => starts.flatMap((start) => ends.map((end) => `${start}.${end}`)));
}

export const gemini: Api = {
  provider: google,
  operation: 'generate_content',
  paths: {
    generates: /:(?:stream)?generatecontent$/,
    embeds: /:embedcontent$|:batchembedcontents$|embedding[^/]*:predict$/,
    free: /:(?:count|compute)tokens$/,
    deferred:
      /:(?:batchgeneratecontent|asyncbatchembedcontent|predictlongrunning)$|\/(?:batchpredictionjobs|tuningjobs|tunedmodels|cachedcontents|auth_tokens)$/,
    unknown: /:predict$|\/v1beta\/models$/,
  },
  limits: inBothCases('generationConfig.maxOutputTokens'),
  choices: inBothCases('generationConfig.candidateCount'),
  reasoning: ['thinkingBudget', 'thinkingLevel'].flatMap((key) =>
    inBothCases(`generationConfig.thinkingConfig.${key}`),
  ),
  tiers: { service: inBothCases('serviceTier') },
  tierHeaders: { service: ['x-vertex-ai-llm-shared-request-type'] },
  media: /^contents\.\d+\.parts\.\d+\.inline(?:D|_d)ata\.data$/,
  usage: {
    prompt: ['usageMetadata.promptTokenCount'],
    tools: ['usageMetadata.toolUsePromptTokenCount'],
    cacheRead: ['usageMetadata.cachedContentTokenCount'],
    output: ['usageMetadata.candidatesTokenCount'],
    thoughts: ['usageMetadata.thoughtsTokenCount'],
    total: ['usageMetadata.totalTokenCount'],
  },
  servedTiers: { service: ['usageMetadata.serviceTier', 'usageMetadata.trafficType'] },
  output: ['text'],
  finish: { finishReason: 3 },
};
