// The table of APIs. To add one, give it a file and a row.
import { anthropicMessages } from './anthropic.ts';
import type { Api } from './api.ts';
import { bedrockConverse } from './bedrock-converse.ts';
import { bedrockInvoke } from './bedrock-invoke.ts';
import { cohere } from './cohere.ts';
import { gemini } from './gemini.ts';
import { geminiInteractions } from './gemini-interactions.ts';
import { ollama } from './ollama.ts';
import { openAiOthers } from './openai.ts';
import { openAiChat } from './openai-chat.ts';
import { openAiCompletions } from './openai-completions.ts';
import { openAiResponses } from './openai-responses.ts';

/** The first that matches a path counts. */
export const APIS: readonly Api[] = [
  openAiChat,
  openAiCompletions,
  openAiResponses,
  anthropicMessages,
  gemini,
  geminiInteractions,
  bedrockConverse,
  bedrockInvoke,
  ollama,
  cohere,
  openAiOthers,
];
