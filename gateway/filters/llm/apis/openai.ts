import type { Api, Provider } from './api.ts';

const TYPES: Record<number, string> = { 401: 'authentication_error', 403: 'permission_error', 429: 'rate_limit_error' };

export const openAi: Provider = {
  name: 'openai',
  error({ status, code, message, isSpent }) {
    const type = TYPES[status] ?? (status < 500 ? 'invalid_request_error' : 'server_error');
    const kind = isSpent ? { type: 'insufficient_quota', code: 'insufficient_quota' } : { type, code };
    return { body: { error: { message, ...kind, param: null } } };
  },
};

/** What OpenAI has beside chat, completions and Responses. */
export const openAiOthers: Api = {
  provider: openAi,
  paths: {
    embeds: /\/embeddings$/,
    transcribes: /\/audio\/(?:transcriptions|translations)$/,
    free: /\/(?:tokenize|detokenize|moderations)$/,
    upload: /\/(?:files|uploads(?:\/[^/]+\/\w+)?)$/,
    stored: /\/batches\/[^/]+\/cancel$/,
    deferred:
      /\/(?:batches|(?:fine_tuning|batch)\/jobs(?:\/[^/]+\/resume)?|(?:threads|evals)(?:\/[^/]+)?\/runs|submit_tool_outputs|videos(?:\/edits|\/extensions|\/[^/]+\/remix)?|chatkit\/sessions|realtime\/(?:client_secrets|(?:transcription_)?sessions|calls(?:\/[^/]+\/accept)?))$/,
    unknown: /\/(?:images\/\w+|audio\/speech|realtime|v1\/models(?:\/[^:]+)?)$/,
  },
};
