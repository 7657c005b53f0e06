import { EventParser, type EventSink } from './event-parser.ts';
import { JsonWalker } from './json-walker.ts';

/** A longer value is no number. */
const MAX_VALUE_BYTES = 1024;

/** Finds one field in JSON documents, or in the data of server-sent events, and keeps none of them. */
export class ChosenField implements EventSink {
  /** The last so far: a scalar's text, or '' for a container. A null counts as no field. */
  value: string | undefined;
  /**
   * Whether that is evidently a stream's final one: a marker such as `[DONE]` has followed it, or it came once, in the
   * last event, with no list of output beside it, nor text if that event is also the first. Any other may be a running count.
   */
  settled = false;
  readonly #steps: readonly string[];
  readonly #walker = new JsonWalker(() => this.#visit(), true);
  readonly #events: EventParser | undefined;
  #values = 0;
  #hadEvent = false;
  /** What the present event has had. */
  #saw = { field: false, key: false, element: false, text: false };

  constructor(path: string, isEventStream: boolean) {
    this.#steps = path.split('.');
    this.#events = isEventStream ? new EventParser(this) : undefined;
  }

  write(chunk: Buffer): void {
    (this.#events ?? this.#walker).write(chunk);
  }

  data(chunk: Buffer, start: number, end: number): void {
    this.#walker.write(chunk, start, end);
  }

  endEvent(): void {
    const { field, key, element, text } = this.#saw;
    if (field) this.settled = this.#values === 1 && !element && (!text || this.#hadEvent);
    else if (key || element) this.settled = !key;
    this.#hadEvent ||= key;
    this.#saw = { field: false, key: false, element: false, text: false };
    this.#walker.reset();
  }

  #visit(): void {
    const [walker, saw] = [this.#walker, this.#saw];
    const { path, type } = walker;
    const place = typeof path[path.length - 1];
    saw.key ||= place === 'string';
    saw.element ||= place === 'number';
    saw.text ||= place === 'string' && type === 'string';
    if (path.length !== this.#steps.length || this.#steps.some((step, i) => step !== `${path[i]}`)) return;
    const isScalar = (type === 'string' || type === 'literal') && walker.end - walker.start <= MAX_VALUE_BYTES;
    const text = !isScalar ? '' : (walker.text() ?? '');
    if (type === 'literal' && text === 'null') return;
    this.value = text;
    this.#values++;
    this.settled = false;
    saw.field = true;
  }
}
