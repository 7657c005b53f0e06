import type { HeaderList } from '../../engine/headers.ts';
import type { JsonWalker } from '../../services/format/json-walker.ts';
import type { Api } from './apis/api.ts';
import { APIS } from './apis/index.ts';
import { beyond, countsOf, inputOf, MAX_COUNT, type Meaning, type Reported, sumOf, type UsagePart } from './counts.ts';
import { type TierKind, type Tiers, tierNamed } from './tiers.ts';

function byPath<Name>(column: keyof Api): Map<string, Name> {
  const entries = APIS.flatMap((api) => Object.entries((api[column] ?? {}) as Record<string, string[]>));
  return new Map(entries.flatMap(([name, paths]) => paths.map((path): [string, Name] => [path, name as Name])));
}

const USAGE = byPath<Meaning>('usage');
const SPARE = byPath<Meaning>('spareUsage');
const HEADERS = byPath<Meaning>('usageHeaders');
const TIERS = byPath<TierKind>('servedTiers');
/** The members of a response under which any of those lie. */
export const ROOTS = new Set<unknown>([USAGE, SPARE, TIERS].flatMap((map) => [...map.keys()].map(firstStep)));
const MAX_FIELD_DEPTH = 5;
const MAX_ITEMS = 1024;
const MAX_MODELS = 8;
/** A model without a price of its own has the dearest. */
const UNKNOWN = '?';
/** Anthropic's top-level counts have the iterations of these types, and leave out an advisor's or a compaction's. */
const IN_THE_TOTAL: readonly unknown[] = ['message', 'fallback_message'];

function firstStep(path: string): string {
  return path.split('.')[0] as string;
}

/** Whether the value that is visited, under one of `ROOTS` at `path[at]`, is a count that a message makes of itself. */
export function isCount({ path }: JsonWalker, at: number): boolean {
  return path.length <= at + MAX_FIELD_DEPTH && USAGE.has(path.slice(at).join('.'));
}

/** A member of Anthropic's `usage.iterations`, or of Bedrock's `usage.cacheDetails`. */
interface Item {
  readonly counts: Reported;
  type?: string;
  model?: string;
  ttl?: string;
}

/** What a backend has said of a call's usage so far. Within a message each count has its last value, and messages add up. */
export class Report {
  tiers: Tiers = {};
  readonly earlierModels = new Set<string>();
  /** Whether a count was there, and could not be read. */
  isDamaged = false;
  #counts: Reported = {};
  #spare: Reported = {};
  #lists: { iterations: Item[]; cacheDetails: Item[] } = { iterations: [], cacheDetails: [] };
  /** Of the messages before the present one. */
  #earlier: UsagePart[] = [];
  #earlierReasoning = 0;

  /** Of the present message. */
  get reported(): Reported {
    const forAnHour = this.#lists.cacheDetails.find((item) => item?.ttl === '1h')?.counts.input;
    return { ...this.#spare, ...(forAnHour && { cacheWrite1h: forAnHour }), ...this.#counts };
  }

  get hasInput(): boolean {
    const { reported } = this;
    return (reported.prompt ?? reported.input) !== undefined && inputOf(sumOf(this.parts)) > 0;
  }

  /** Of the output. */
  get reasoning(): number {
    const { reasoning = 0, thoughts = 0 } = this.reported;
    return this.#earlierReasoning + reasoning + thoughts;
  }

  /** The first is the last message's own. */
  get parts(): [UsagePart, ...UsagePart[]] {
    return [...this.#presentParts(), ...this.#earlier];
  }

  /** Keeps what has been counted for a message of that model, so that the next one's counts add to it. */
  closeMessage(model: string | undefined): void {
    for (const part of this.#presentParts()) this.#earlier.push({ ...part, servedTiers: this.tiers });
    if (this.#earlier.length > MAX_ITEMS) this.#earlier = [{ counts: sumOf(this.#earlier), model: UNKNOWN }];
    if (model !== undefined) this.earlierModels.add(this.earlierModels.size < MAX_MODELS ? model : UNKNOWN);
    this.#earlierReasoning = this.reasoning;
    this.tiers = {};
    this.#counts = {};
    this.#spare = {};
    this.#lists = { iterations: [], cacheDetails: [] };
  }

  #presentParts(): [UsagePart, ...UsagePart[]] {
    const own = countsOf(this.reported);
    const iterations = this.#lists.iterations.flatMap((item) => ({ ...item, counts: countsOf(item.counts) }));
    // An iteration that names no model and is in the total needs no part of its own.
    const apart = iterations.filter(({ type, model }) => model !== undefined || !IN_THE_TOTAL.includes(type));
    const inTotal = iterations.filter(({ type }) => IN_THE_TOTAL.includes(type));
    const rest = [{ counts: beyond(own, sumOf(inTotal)) }, ...inTotal.filter((part) => !apart.includes(part))];
    return [{ counts: apart.length === 0 ? own : sumOf(rest) }, ...apart];
  }

  /** Gives whether they count the output. */
  readHeaders(headers: HeaderList): boolean {
    for (const [name, meaning] of HEADERS) if (headers.has(name)) this.#set(this.#spare, meaning, headers.get(name));
    return this.#spare.output !== undefined;
  }

  /**
   * For a value under one of `ROOTS`, which is at `path[at]`. Gives its meaning, if it is a count of the whole message.
   * The counts that open a stream give way to any later ones.
   */
  visit(walker: JsonWalker, at: number, isOpening: boolean): Meaning | undefined {
    const { path, type } = walker;
    if (path.length > at + MAX_FIELD_DEPTH) return undefined;
    const text = type === 'object' || type === 'array' ? undefined : walker.text();
    if (type === 'literal' && text === 'null') return undefined;
    const [list, index] = [path[at + 1], path[at + 2]];
    if ((list === 'iterations' || list === 'cacheDetails') && typeof index === 'number') {
      this.#visitItem(this.#lists[list], index, path.slice(at + 3).join('.'), text);
      return undefined;
    }
    const field = path.length === at + 1 ? (path[at] as string) : path.slice(at).join('.');
    const tierKind = TIERS.get(field);
    if (tierKind !== undefined) this.tiers[tierKind] = tierNamed(text) ?? this.tiers[tierKind];
    const meaning = USAGE.get(field) ?? SPARE.get(field);
    if (meaning !== undefined) this.#set(isOpening || SPARE.has(field) ? this.#spare : this.#counts, meaning, text);
    return meaning;
  }

  #visitItem(items: Item[], index: number, field: string, text: string | undefined): void {
    if (index >= MAX_ITEMS) this.isDamaged = true;
    if (index >= MAX_ITEMS) return;
    const item = items[index] ?? { counts: {} };
    items[index] = item;
    const meaning = USAGE.get(`usage.${field}`);
    if (meaning !== undefined) this.#set(item.counts, meaning, text);
    else if (field === 'type' || field === 'model' || field === 'ttl') item[field] = text?.slice(0, 256) ?? UNKNOWN;
  }

  #set(counts: Reported, meaning: Meaning, text: string | undefined): void {
    const count = text?.trim() ? Number(text) : Number.NaN;
    this.isDamaged ||= !Number.isInteger(count) || count < 0;
    // A zero is what a backend says that does not count, and never takes back an earlier value.
    if (count > 0) counts[meaning] = Math.min(Math.ceil(count), MAX_COUNT);
    else if (count === 0) this.#spare[meaning] ??= 0;
  }
}
