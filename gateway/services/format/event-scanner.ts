import { EventParser, type EventSink } from './event-parser.ts';
import { JsonScanner } from './json-scanner.ts';

/** Looks for one field in the JSON data of each server-sent event, and keeps no event. */
export class EventScanner implements EventSink {
  /**
   * Whether the last value is evidently the stream's final one: a marker such as `[DONE]` has followed it, or it came
   * once, in the last event, with no list of output beside it, nor text if that event is also the first. Any other may
   * be a running count.
   */
  settled = false;
  readonly #parser = new EventParser(this);
  readonly #json: JsonScanner;
  #values = 0;
  #eventHasField = false;
  #hadEvent = false;

  constructor(path: readonly string[], onValue: (text: string) => void) {
    this.#json = new JsonScanner(path, (text) => {
      this.#eventHasField = true;
      this.#values++;
      this.settled = false;
      onValue(text);
    });
  }

  write(chunk: Buffer): void {
    this.#parser.write(chunk);
  }

  data(chunk: Buffer, start: number, end: number): void {
    this.#json.write(chunk, start, end);
  }

  endEvent(): void {
    const { sawKey, sawElement, sawText } = this.#json;
    const mayHoldOutput = sawElement || (sawText && !this.#hadEvent);
    if (this.#eventHasField) this.settled = this.#values === 1 && !mayHoldOutput;
    else if (sawKey) this.settled = false;
    else if (sawElement) this.settled = true;
    this.#hadEvent ||= sawKey;
    this.#eventHasField = false;
    this.#json.reset();
  }
}
