import type { Exchange } from '../../engine/exchange.ts';
import type { Edit } from '../memory/held-body.ts';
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
function folded(key: string): string {
  return key.toUpperCase().toLowerCase();
}

/** A field, or a container on the way to one. */
interface Watched {
  /** The exact spellings of its path. */
  readonly names: string[];
  /** By folded key. */
  readonly members: Map<string, Watched>;
  /** No longer key can be one of theirs. */
  longestKey: number;
}

/** Chosen fields of a request's JSON, by dotted path. It notes where a backend could read another value than it does. */
export class RequestFields {
  /** What is ambiguous, as the end of a sentence about the body. */
  fault: string | undefined;
  readonly #root: Watched;
  /** The document itself is under ''. */
  readonly #found = new Map<string, Field>();
  #lastDepth = 0;
  /** Nearly every value lies under the same top-level key as the one before it. */
  #top: { key?: string | number; watched?: Watched } = {};

  private constructor(root: Watched) {
    this.#root = root;
  }

  static of(paths: Iterable<string>): RequestFields {
    const root: Watched = { names: [''], members: new Map(), longestKey: 0 };
    for (const path of paths) {
      const steps = path.split('.');
      let parent = root;
      for (const [i, step] of steps.entries()) {
        const member: Watched = parent.members.get(folded(step)) ?? { names: [], members: new Map(), longestKey: 0 };
        member.names.push(steps.slice(0, i + 1).join('.'));
        parent.members.set(folded(step), member);
        parent.longestKey = Math.max(parent.longestKey, 2 * folded(step).length);
        parent = member;
      }
    }
    return new RequestFields(root);
  }

  /** For the same fields of another body. */
  blank(): RequestFields {
    return new RequestFields(this.#root);
  }

  visit(walker: JsonWalker): void {
    const { path, type, start, end } = walker;
    // A container is visited right after its last member.
    const hasMembers = type === 'object' && this.#lastDepth > path.length;
    this.#lastDepth = path.length;
    const spellings = this.#watchedAt(path)?.names;
    if (spellings === undefined) return;
    const name = path.join('.');
    const text = type === 'object' || type === 'array' ? '' : walker.text();
    if (!spellings.includes(name)) this.fault ??= `spells "${spellings[0]}" in another case`;
    else if (this.#found.has(name)) this.fault ??= `gives "${name}" twice`;
    else if (text === undefined || text.length > MAX_VALUE_LENGTH) {
      this.fault ??= `has a "${name}" that is ill escaped, or longer than ${MAX_VALUE_LENGTH} characters`;
    } else this.#found.set(name, { type, text, hasMembers, start, end });
  }

  #watchedAt(path: readonly (string | number)[]): Watched | undefined {
    const [key] = path;
    if (key === undefined) return this.#root;
    if (key !== this.#top.key) this.#top = { key, watched: memberOf(this.#root, key) };
    let { watched } = this.#top;
    for (let i = 1; i < path.length && watched !== undefined; i++) watched = memberOf(watched, path[i] ?? '');
    return watched;
  }

  /** The edit that gives one of the chosen fields that JSON as its value, with whatever objects it lacks on its way. */
  set(path: string, json: string): Edit {
    const field = this.#found.get(path);
    if (field !== undefined) return { start: field.start, end: field.end, text: json };
    const dot = path.lastIndexOf('.');
    const [parentPath, member] = [path.slice(0, Math.max(0, dot)), `${JSON.stringify(path.slice(dot + 1))}:${json}`];
    const parent = this.#found.get(parentPath);
    if (!parent?.hasMembers) return this.set(parentPath, `{${member}}`);
    return { start: parent.start + 1, end: parent.start + 1, text: `${member},` };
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

function memberOf({ members, longestKey }: Watched, key: string | number): Watched | undefined {
  return members.size === 0 || `${key}`.length > longestKey ? undefined : members.get(folded(`${key}`));
}

export function requestField(exchange: Exchange, path: string): string | undefined {
  return (exchange.state.get(VALUES) as Map<string, string | undefined> | undefined)?.get(path);
}
