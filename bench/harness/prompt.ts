// What a coding agent sends on a late turn, and what the model answers.
import { readFileSync } from 'node:fs';

const PROMPT_BYTES = 256 * 1024;
const FILE_BYTES = 8 * 1024;
const TOOLS = ['read_file', 'write_file', 'edit_file', 'list_files', 'search', 'run', 'fetch', 'ask'];
/** Real code, which the lock file pins, with a quote in each hundred bytes and three other escapes. */
const SOURCES = ['schemas', 'compile'].map((name) => `../../node_modules/zod/src/v4/core/${name}.ts`);

export const PROMPT_USAGE = { prompt_tokens: 70_000, completion_tokens: 200, total_tokens: 70_200 };

export const ANSWER = JSON.stringify({
  id: 'chatcmpl-9f3c1b7e9a8d4c3fb6e5d0a',
  object: 'chat.completion',
  model: 'small-1',
  choices: [{ index: 0, message: { role: 'assistant', content: 'It is so. '.repeat(80) }, finish_reason: 'stop' }],
  usage: PROMPT_USAGE,
});

function toolNamed(name: string): object {
  const path = { type: 'string', description: 'From the root of the repository.' };
  const parameters = { type: 'object', properties: { path, limit: { type: 'integer' } }, required: ['path'] };
  return { type: 'function', function: { name, description: `Use it to ${name}. `.repeat(10), parameters } };
}

/** The agent has read one file after another, up to 256 KiB in all. */
export function agentPrompt(): string {
  const code = SOURCES.map((path) => readFileSync(new URL(path, import.meta.url), 'utf8')).join('');
  const messages: object[] = [{ role: 'user', content: 'Why does the test fail?' }];
  const call = { model: 'small-1', messages, tools: TOOLS.map(toolNamed), max_tokens: 4096 };
  const room = () => PROMPT_BYTES - Buffer.byteLength(JSON.stringify(call));
  for (let at = 0; room() > 0; at += FILE_BYTES) {
    const [id, content] = [`call_${at}`, code.slice(at, at + Math.min(FILE_BYTES, room()))];
    const read = { name: 'read_file', arguments: JSON.stringify({ path: `src/part-${at}.ts` }) };
    messages.push(
      { role: 'assistant', content: null, tool_calls: [{ id, type: 'function', function: read }] },
      { role: 'tool', tool_call_id: id, content },
    );
  }
  return JSON.stringify(call);
}
