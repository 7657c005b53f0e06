import type { HeaderList } from '../../engine/headers.ts';
import { EventParser, type EventSink } from '../../services/format/event-parser.ts';
import { JsonWalker } from '../../services/format/json-walker.ts';
import { APIS } from './apis/index.ts';
import { AWS_EVENT_STREAM, AwsEventStream, type FrameSink } from './aws-event-stream.ts';
import { BYTES_PER_TOKEN, sumOf } from './counts.ts';
import { MAX_SHAPE_BYTES, type Shape, ShapeDraft } from './event-shape.ts';
import { Report, ROOTS } from './report.ts';

const WRAPPERS = new Set<unknown>(APIS.flatMap(({ wrappers = [] }) => wrappers));
const OUTPUT = new Set<unknown>(APIS.flatMap(({ output = [] }) => output));
const FINISH = new Map<unknown, number>(APIS.flatMap(({ finish = {} }) => Object.entries(finish)));
const LAST_EVENTS = new Set(APIS.flatMap(({ lastEvents = [] }) => lastEvents));
const LF = 0x0a;
/** White space and a byte order mark, which tell nothing of the format. */
const LEADING = [0x20, 0x09, 0x0a, 0x0d, 0xef, 0xbb, 0xbf];

/** One JSON document, one element of a document that is a list, or one event. */
class Message {
  type = '';
  /** Whether it counts the output, with more than an opening count. */
  counts = false;
  hasUsage = false;
  hasChoices = false;
  outputBytes = 0;
  deltaBytes = 0;
  /** Whether it has a place for output that is no delta, even an empty one. */
  hasOtherOutput = false;
}

/** Finds usage in any provider's response as it passes, by its content alone, and keeps none of it. */
export class UsageReader implements EventSink, FrameSink {
  readonly report = new Report();
  /** All so far, once decoded. */
  bytes = 0;
  model: string | undefined;
  /** An estimate from the text that has passed. */
  outputTokens = 0;
  /** Whether a count of the output has come, and no output since. */
  isCounted = false;
  /** Whether the latest count lay within a choice, as Moonshot's may, and so leaves out any other choice. */
  countsOneChoice = false;
  /** Whether the model has said that it has stopped. */
  finished = false;
  /** Whether the backend has reported an error within the body. */
  failed = false;
  /** Set by the first byte that is not white space. */
  format: 'json' | 'events' | undefined;
  /** Told where each event ends in the chunk being written, and whether it held usage and nothing else. */
  onEvent: ((end: number, isOnlyUsage: boolean) => void) | undefined;
  readonly #walker = new JsonWalker(() => this.#visit(), true);
  readonly #events = new EventParser(this);
  #message = new Message();
  #isOnlyUsage = false;
  #isGarbled = false;
  #isCountedInHead = false;
  #frames: AwsEventStream | undefined;
  /** Whether the last chunk ended where an event did. */
  #isBetweenEvents = false;
  #eventEnd = 0;
  /** Of the last event that was read as JSON, if all that a repeat of it can tell is how long its output is. */
  #shape: Shape | undefined;
  /** Set while a chunk is read that may give a shape. */
  #draft: ShapeDraft | undefined;

  /** Whether all of it has been JSON in a known framing. */
  get isUnderstood(): boolean {
    return !this.#isGarbled && !this.#walker.failed && (this.#walker.documents > 0 || this.outputTokens > 0);
  }

  /** Whether input and output have both been counted. No output is believed only of a response that shows none. */
  get hasWholeCount(): boolean {
    const isCounted = this.isCounted || this.#isCountedInHead;
    return isCounted && this.report.hasInput && (this.outputTokens === 0 || sumOf(this.report.parts).output > 0);
  }

  get heldBytes(): number {
    return this.#frames?.pendingBytes ?? 0;
  }

  /** Gives a promise where the body's framing has first to be loaded. */
  readHead(headers: HeaderList): Promise<void> | undefined {
    this.#isCountedInHead = this.report.readHeaders(headers);
    if (!AWS_EVENT_STREAM.test(headers.get('content-type') ?? '')) return undefined;
    return AwsEventStream.open(this).then((frames) => {
      this.#frames = frames;
    });
  }

  message(json: Buffer): void {
    this.#walker.write(json);
    this.#endDocument();
  }

  exception(): void {
    this.failed = true;
  }

  garbled(): void {
    this.#isGarbled = this.report.isDamaged = true;
  }

  /** Whether the event that is still open has held usage and nothing else. */
  get isOnlyUsage(): boolean {
    return this.#isOnlyUsage;
  }

  write(chunk: Buffer): void {
    this.bytes += chunk.length;
    if (this.#frames !== undefined) {
      this.#frames.write(chunk);
      return;
    }
    if (this.format === undefined) {
      const first = chunk.find((byte) => !LEADING.includes(byte));
      if (first === undefined) return;
      this.format = first === 0x7b || first === 0x5b ? 'json' : 'events';
    }
    if (this.format === 'json') this.#walker.write(chunk);
    else this.#writeEvents(chunk);
  }

  #writeEvents(chunk: Buffer): void {
    const from = this.#isBetweenEvents ? this.#skipRepeats(chunk) : 0;
    if (from === chunk.length) return;
    const mayGiveShape = this.#isBetweenEvents && from === 0 && chunk.length <= MAX_SHAPE_BYTES;
    this.#draft = mayGiveShape ? new ShapeDraft(chunk) : undefined;
    this.#eventEnd = 0;
    this.#events.write(chunk, from);
    this.#isBetweenEvents = this.#eventEnd === chunk.length && chunk[chunk.length - 1] === LF;
    this.#shape = this.#isBetweenEvents ? this.#draft?.finish() : undefined;
    this.#draft = undefined;
  }

  /** Counts the events that have the known shape, and gives where the first other one begins. */
  #skipRepeats(chunk: Buffer): number {
    const shape = this.#shape;
    let at = 0;
    while (shape !== undefined && at < chunk.length) {
      const end = shape.fit(chunk, at);
      if (end === -1) break;
      this.#countOutput(shape.outputBytes);
      at = end;
      this.onEvent?.(at, false);
    }
    return at;
  }

  data(chunk: Buffer, start: number, end: number): void {
    this.#walker.write(chunk, start, end);
  }

  endEvent(end: number): void {
    if (this.#eventEnd > 0 || !this.#walker.complete) this.#draft = undefined;
    this.#eventEnd = end;
    this.#endDocument();
    this.onEvent?.(end, this.#isOnlyUsage);
    this.#isOnlyUsage = false;
  }

  /** Counts the output of a message that was cut short. */
  end(): void {
    this.report.isDamaged ||= this.#message.counts;
    this.#endMessage();
  }

  #endDocument(): void {
    this.#isGarbled ||= !this.#walker.complete;
    this.end();
    this.#walker.reset();
  }

  #visit(): void {
    const { path, type } = this.#walker;
    const top = typeof path[0] === 'number' ? 1 : 0;
    this.#draft?.note(this.#walker, OUTPUT.has(path.at(-1)));
    if (top === 1 || (path.length === 0 && type !== 'object')) this.#draft = undefined;
    if (path.length === top) {
      // To the walker, `[DONE]` is a list of one word.
      this.finished ||= type === 'literal' && this.#walker.text() === 'DONE';
      this.#endMessage();
      return;
    }
    const inner = WRAPPERS.has(path[top]) && path.length > top + 1 ? top + 1 : top;
    if (ROOTS.has(path[inner])) this.#visitUsage(inner, path[top] === 'message');
    else if (path[top] === 'choices' && path[top + 2] === 'usage') this.#visitUsage(top + 2, false);
    else if (type === 'string') this.#visitString(path.length - top, path.length - inner);
    else if (type === 'object' && path.length === inner + 1 && path[inner] === 'error') this.failed = true;
  }

  #visitUsage(at: number, isOpening: boolean): void {
    const walker = this.#walker;
    const meaning = this.report.visit(walker, at, isOpening);
    if (meaning !== undefined || walker.path.length > at + 1 || walker.type === 'object') this.#draft = undefined;
    if (meaning !== undefined) this.countsOneChoice = typeof walker.path[at - 1] === 'number' && at > 1;
    this.#message.hasUsage ||= walker.type === 'object' && walker.path[at] === 'usage';
    // A zero does not take back an earlier count, and so does not bring it up to date either.
    const countsOutput = (meaning === 'output' || meaning === 'total') && !isOpening;
    this.#message.counts ||= countsOutput && (this.outputTokens === 0 || Number(walker.text()) > 0);
  }

  #visitString(depth: number, innerDepth: number): void {
    const walker = this.#walker;
    const message = this.#message;
    const key = walker.path.at(-1);
    const bytes = walker.end - walker.start - 2;
    message.hasOtherOutput ||= key !== 'delta' && OUTPUT.has(key);
    if (bytes === 0) return;
    message.hasChoices ||= walker.path[0] === 'choices';
    if (OUTPUT.has(key)) {
      message.outputBytes += bytes;
      if (key === 'delta') message.deltaBytes += bytes;
    } else if (FINISH.get(key) === depth) this.finished = true;
    else if (depth === 1 && (key === 'type' || key === 'event_type')) message.type = walker.text() ?? '';
    else if (depth === 1 && key === 'error') this.failed = true;
    else if (innerDepth === 1 && (key === 'model' || key === 'modelVersion')) this.model = walker.text() ?? '?';
  }

  #endMessage(): void {
    const { type, counts, hasUsage, hasChoices, outputBytes, deltaBytes, hasOtherOutput } = this.#message;
    this.#message = new Message();
    // The Responses API repeats its text in several events, and only the deltas are new.
    const repeats = hasOtherOutput && type.startsWith('response.');
    if (repeats) this.#draft = undefined;
    this.#countOutput(repeats ? deltaBytes : outputBytes);
    this.isCounted ||= counts;
    this.finished ||= LAST_EVENTS.has(type);
    this.failed ||= type === 'error';
    this.#isOnlyUsage ||= hasUsage && !hasChoices && !this.failed;
  }

  #countOutput(bytes: number): void {
    if (bytes === 0) return;
    this.outputTokens += Math.max(1, bytes / BYTES_PER_TOKEN);
    this.isCounted = false;
  }
}
