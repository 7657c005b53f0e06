import { EventParser, type EventSink } from '../../../services/format/event-parser.ts';
import { JsonWalker } from '../../../services/format/json-walker.ts';
import { BYTES_PER_TOKEN, MAX_COUNT, MEANINGS, type Reported } from './counts.ts';

const USAGE = new Set<unknown>(['usage', 'usageMetadata']);
/** Events of Anthropic, of the Responses API and of Groq hold what a plain response has at its top in one of these. */
const WRAPPERS = new Set<unknown>(['message', 'response', 'x_groq']);
const OUTPUT = new Set<unknown>([
  ...['content', 'text', 'delta', 'refusal', 'arguments', 'partial_json'],
  ...['thinking', 'reasoning', 'reasoning_content'],
]);
/** By key, the depth at which it says that generation has stopped. */
const FINISH = new Map<unknown, number>([
  ['finish_reason', 3],
  ['finishReason', 3],
  ['stop_reason', 2],
]);
const LAST_EVENTS = new Set(['response.completed', 'response.incomplete', 'response.failed', 'message_stop']);
/** White space and a byte order mark, which tell nothing of the format. */
const LEADING = [0x20, 0x09, 0x0a, 0x0d, 0xef, 0xbb, 0xbf];

/** One JSON document, one element of a document that is a list, or one event. */
class Message {
  type = '';
  /** Whether it has a count that is more than an opening one. */
  counts = false;
  hasUsage = false;
  hasChoices = false;
  outputBytes = 0;
  deltaBytes = 0;
}

/** Finds usage in any provider's response as it passes, by its content alone, and keeps none of it. */
export class UsageReader implements EventSink {
  /** Each count's last value. */
  readonly reported: Reported = {};
  model: string | undefined;
  /** An estimate from the text that has passed. */
  outputTokens = 0;
  /** Whether a count has come, and no output since. */
  isCounted = false;
  /** Whether the model has said that it has stopped. */
  finished = false;
  /** Whether the backend has reported an error within the body. */
  failed = false;
  /** Set by the first byte that is not white space. */
  format: 'json' | 'events' | undefined;
  /** Told where each event ends in the chunk being written, and whether it held usage and nothing else. */
  onEvent: ((end: number, isOnlyUsage: boolean) => void) | undefined;
  readonly #walker = new JsonWalker(() => this.#visit());
  readonly #events = new EventParser(this);
  #message = new Message();
  #isOnlyUsage = false;
  #bytes = 0;

  /** All bytes so far, where none of them has been understood. */
  get unreadBytes(): number {
    return this.#walker.documents === 0 && this.outputTokens === 0 ? this.#bytes : 0;
  }

  /** Whether the event that is still open has held usage and nothing else. */
  get isOnlyUsage(): boolean {
    return this.#isOnlyUsage;
  }

  write(chunk: Buffer): void {
    this.#bytes += chunk.length;
    if (this.format === undefined) {
      const first = chunk.find((byte) => !LEADING.includes(byte));
      if (first === undefined) return;
      this.format = first === 0x7b || first === 0x5b ? 'json' : 'events';
    }
    if (this.format === 'json') this.#walker.write(chunk);
    else this.#events.write(chunk);
  }

  data(chunk: Buffer, start: number, end: number): void {
    this.#walker.write(chunk, start, end);
  }

  endEvent(end: number): void {
    this.#endMessage();
    this.#walker.reset();
    this.onEvent?.(end, this.#isOnlyUsage);
    this.#isOnlyUsage = false;
  }

  /** Counts the output of a message that was cut short. */
  end(): void {
    this.#endMessage();
  }

  #visit(): void {
    const { path, type } = this.#walker;
    const top = typeof path[0] === 'number' ? 1 : 0;
    if (path.length === top) {
      // To the walker, `[DONE]` is a list of one word.
      this.finished ||= type === 'literal' && this.#walker.text() === 'DONE';
      this.#endMessage();
      return;
    }
    const inner = WRAPPERS.has(path[top]) && path.length > top + 1 ? top + 1 : top;
    if (USAGE.has(path[inner])) this.#visitUsage(inner, path[top] === 'message');
    else if (type === 'string') this.#visitString(path.length - top, path.length - inner);
    else if (type === 'object' && path.length === inner + 1 && path[inner] === 'error') this.failed = true;
  }

  #visitUsage(at: number, isOpening: boolean): void {
    const walker = this.#walker;
    this.#message.hasUsage ||= walker.type === 'object';
    if (walker.type === 'object' || walker.type === 'array' || walker.path.length === at + 1) return;
    const meaning = MEANINGS.get(walker.path.slice(at + 1).join('.'));
    const count = meaning === undefined ? 0 : Number(walker.text());
    // A zero is what a backend says that does not count, and never takes back an earlier value.
    if (meaning === undefined || !(count > 0)) return;
    this.reported[meaning] = Math.min(Math.ceil(count), MAX_COUNT);
    this.#message.counts ||= !isOpening;
  }

  #visitString(depth: number, innerDepth: number): void {
    const walker = this.#walker;
    const message = this.#message;
    const key = walker.path.at(-1);
    const bytes = walker.end - walker.start - 2;
    if (bytes === 0) return;
    message.hasChoices ||= walker.path[0] === 'choices';
    if (OUTPUT.has(key)) {
      message.outputBytes += bytes;
      if (key === 'delta') message.deltaBytes += bytes;
    } else if (FINISH.get(key) === depth) this.finished = true;
    else if (depth === 1 && key === 'type') message.type = walker.text() ?? '';
    else if (depth === 1 && key === 'error') this.failed = true;
    else if (innerDepth === 1 && (key === 'model' || key === 'modelVersion')) this.model = walker.text() ?? '?';
  }

  #endMessage(): void {
    const { type, counts, hasUsage, hasChoices, outputBytes, deltaBytes } = this.#message;
    this.#message = new Message();
    // The Responses API repeats its text in several events, and only the deltas are new.
    const bytes = type.startsWith('response.') ? deltaBytes : outputBytes;
    if (bytes > 0) this.outputTokens += Math.max(1, bytes / BYTES_PER_TOKEN);
    this.isCounted = counts || (this.isCounted && bytes === 0);
    this.finished ||= LAST_EVENTS.has(type);
    this.failed ||= type === 'error';
    this.#isOnlyUsage ||= hasUsage && !hasChoices && !this.failed;
  }
}
