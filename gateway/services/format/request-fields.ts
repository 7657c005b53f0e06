import type { Exchange } from '../../engine/exchange.ts';
import type { JsonType, JsonWalker } from './json-walker.ts';

const MAX_VALUE_LENGTH = 1024;
const VALUES = Symbol('fields of the request body');

export interface Field {
  readonly type: JsonType;
  /** Empty for a container. */
  readonly text: string;
  /** Whether it is an object that is not empty. */
  readonly hasMembers: boolean;
  readonly start: number;
  readonly end: number;
}

/** Go matches keys in any case, and by Unicode's folding, in which `ſ` is `s`. */
function folded(path: readonly (string | number)[]): string {
  return path.join('\0').toUpperCase().toLowerCase();
}

/** Chosen fields of a request's JSON, by dotted path. It notes where a backend could read another value than it does. */
export class RequestFields {
  /** What is ambiguous, as the end of a sentence about the body. */
  fault: string | undefined;
  /** By folded path, its exact spellings. The containers on the way to a field are watched too. */
  readonly #watched = new Map<string, string[]>();
  readonly #found = new Map<string, Field>();
  #depth = 0;
  #lastDepth = 0;

  constructor(paths: Iterable<string>) {
    for (const path of paths) {
      const steps = path.split('.');
      this.#depth = Math.max(this.#depth, steps.length);
      for (; steps.length > 0; steps.pop()) {
        this.#watched.set(folded(steps), [...(this.#watched.get(folded(steps)) ?? []), steps.join('.')]);
      }
    }
  }

  visit(walker: JsonWalker): void {
    const { path, type, start, end } = walker;
    // A container is visited right after its last member.
    const hasMembers = type === 'object' && this.#lastDepth > path.length;
    this.#lastDepth = path.length;
    const spellings = path.length > this.#depth ? undefined : this.#watched.get(folded(path));
    if (spellings === undefined) return;
    const name = path.join('.');
    const text = type === 'object' || type === 'array' ? '' : walker.text();
    if (!spellings.includes(name)) this.fault ??= `spells "${spellings[0]}" in another case`;
    else if (this.#found.has(name)) this.fault ??= `gives "${name}" twice`;
    else if (text === undefined || text.length > MAX_VALUE_LENGTH) {
      this.fault ??= `has a "${name}" that is ill escaped, or longer than ${MAX_VALUE_LENGTH} characters`;
    } else this.#found.set(name, { type, text, hasMembers, start, end });
  }

  get(path: string): Field | undefined {
    return this.#found.get(path);
  }

  /** Of a string, a number or a boolean. A number has one spelling, and a whole one keeps all of its digits. */
  value(path: string): string | undefined {
    const field = this.#found.get(path);
    if (field?.type === 'string') return field.text;
    if (field?.type !== 'literal' || field.text === 'null') return undefined;
    return /^-?[1-9]\d*$/.test(field.text) || Number.isNaN(Number(field.text))
      ? field.text
      : String(Number(field.text));
  }

  /** Makes `%REQ_JSON(path)%` readable, on later hops too. */
  publish(exchange: Exchange, paths: readonly string[]): void {
    const values = (exchange.state.get(VALUES) as Map<string, string | undefined> | undefined) ?? new Map();
    for (const path of paths) values.set(path, this.value(path));
    exchange.state.set(VALUES, values);
  }
}

export function requestField(exchange: Exchange, path: string): string | undefined {
  return (exchange.state.get(VALUES) as Map<string, string | undefined> | undefined)?.get(path);
}
