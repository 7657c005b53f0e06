import type { HeaderList } from '../../engine/headers.ts';
import { EventParser, type EventSink } from '../../services/format/event-parser.ts';
import { JsonWalker } from '../../services/format/json-walker.ts';
import { APIS } from './apis/index.ts';
import { AWS_EVENT_STREAM, AwsEventStream, type FrameSink } from './aws-event-stream.ts';
import { BYTES_PER_TOKEN, sumOf } from './counts.ts';
import { MAX_SHAPE_BYTES, type Shape, ShapeDraft } from './event-shape.ts';
import { isCount, Report, ROOTS } from './report.ts';

const WRAPPERS = new Set<unknown>(APIS.flatMap(({ wrappers = [] }) => wrappers));
const OUTPUT = new Set<unknown>(APIS.flatMap(({ output = [] }) => output));
const FINISH = new Map<unknown, number>(APIS.flatMap(({ finish = {} }) => Object.entries(finish)));
const LAST_EVENTS = new Set(APIS.flatMap(({ lastEvents = [] }) => lastEvents));
const LF = 0x0a;
/** White space and a byte order mark, which tell nothing of the format. */
const LEADING = [0x20, 0x09, 0x0a, 0x0d, 0xef, 0xbb, 0xbf];

/** One JSON document, one element of a document that is a list, or one event. */
class Piece {
  type = '';
  /** Of the message that it opens. */
  id: string | undefined;
  opens = false;
  /** Whether it says that a whole message is over, and not only one of its choices. */
  ends = false;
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
  #piece = new Piece();
  /** A stream may hold several messages, as where a relay goes on after a tool's call or a failure. This is the present one. */
  #message: { stage: 'new' | 'open' | 'ended'; id?: string; model?: string } = { stage: 'new' };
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

  /** Counts the output of a piece that was cut short. */
  end(): void {
    this.report.isDamaged ||= this.#piece.counts;
    this.#endPiece();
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
      this.#piece.ends ||= type === 'literal' && this.#walker.text() === 'DONE';
      this.#endPiece();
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
    const { stage, id } = this.#message;
    const piece = this.#piece;
    if (isOpening && !piece.opens) {
      // Some relays send a message's opening twice.
      const repeats = stage === 'open' && !this.isCounted && piece.id !== undefined && piece.id === id;
      if (stage !== 'new' && !repeats) this.#nextMessage();
      piece.opens = true;
    } else if (this.#isComplete && isCount(walker, at)) this.#nextMessage();
    const meaning = this.report.visit(walker, at, isOpening);
    if (meaning !== undefined || walker.path.length > at + 1 || walker.type === 'object') this.#draft = undefined;
    if (meaning !== undefined) this.countsOneChoice = typeof walker.path[at - 1] === 'number' && at > 1;
    this.#piece.hasUsage ||= walker.type === 'object' && walker.path[at] === 'usage';
    // A zero does not take back an earlier count, and so does not bring it up to date either.
    const countsOutput = (meaning === 'output' || meaning === 'total') && !isOpening;
    this.#piece.counts ||= countsOutput && (this.outputTokens === 0 || Number(walker.text()) > 0);
  }

  #visitString(depth: number, innerDepth: number): void {
    const walker = this.#walker;
    const piece = this.#piece;
    const key = walker.path.at(-1);
    const bytes = walker.end - walker.start - 2;
    piece.hasOtherOutput ||= key !== 'delta' && OUTPUT.has(key);
    if (bytes === 0) return;
    piece.hasChoices ||= walker.path[0] === 'choices';
    if (OUTPUT.has(key)) {
      if (this.#isComplete) this.#nextMessage();
      piece.outputBytes += bytes;
      if (key === 'delta') piece.deltaBytes += bytes;
    } else if (FINISH.get(key) === depth) {
      this.finished = true;
      piece.ends ||= depth === 1;
    } else if (key === 'id' && depth === 2 && walker.path[0] === 'message') piece.id = walker.text();
    else if (depth === 1 && (key === 'type' || key === 'event_type')) piece.type = walker.text() ?? '';
    else if (depth === 1 && key === 'error') this.failed = true;
    else if (innerDepth === 1 && (key === 'model' || key === 'modelVersion')) this.model = walker.text() ?? '?';
  }

  /** Whether any more output, or another count, is another message's. Bedrock counts a message only after its end. */
  get #isComplete(): boolean {
    return this.#message.stage === 'ended' && this.isCounted;
  }

  #nextMessage(): void {
    this.report.isDamaged ||= !this.isCounted && this.outputTokens > 0;
    this.report.closeMessage(this.#message.model);
    this.#message = { stage: 'new' };
    this.finished = false;
  }

  #endPiece(): void {
    const { type, id, opens, ends, counts, hasUsage, hasChoices, outputBytes, deltaBytes, hasOtherOutput } =
      this.#piece;
    this.#piece = new Piece();
    // The Responses API repeats its text in several events, and only the deltas are new.
    const repeats = hasOtherOutput && type.startsWith('response.');
    if (repeats) this.#draft = undefined;
    this.#countOutput(repeats ? deltaBytes : outputBytes);
    this.isCounted ||= counts;
    const message = this.#message;
    if (opens) message.id = id;
    if (opens || counts) message.model = this.model;
    if (ends || LAST_EVENTS.has(type)) {
      this.finished = true;
      this.#draft = undefined;
      message.stage = 'ended';
    } else if (message.stage === 'new' && (opens || counts)) message.stage = 'open';
    this.failed ||= type === 'error';
    this.#isOnlyUsage ||= hasUsage && !hasChoices && !this.failed;
  }

  #countOutput(bytes: number): void {
    if (bytes === 0) return;
    this.outputTokens += Math.max(1, bytes / BYTES_PER_TOKEN);
    this.isCounted = false;
  }
}
