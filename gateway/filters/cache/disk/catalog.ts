import type { Address } from '../entry.ts';
import { covers, type Purge, urlLabel, urlLabelsOf } from '../purge.ts';
import type { DiskHead } from './format.ts';

/** Estimates of what the catalog's own objects take on the heap. */
const OBJECT_BYTES = 900;
const BLOCK_RECORD_BYTES = 160;
const TAG_BYTES = 40;

export interface DiskBlock {
  readonly object: DiskObject;
  readonly number: number;
  readonly space: number;
  /** When its writer was given room, until it has said that the file is whole. */
  pendingSince: number | undefined;
}

export class DiskObject {
  readonly id: string;
  readonly key: string;
  readonly variant: string;
  readonly length: number;
  /** False: it is good only with all of its blocks. */
  readonly blockwise: boolean;
  readonly shared: boolean;
  readonly address: Address;
  readonly tags: string[];
  readonly requestedAt: number;
  readonly receivedAt: number;
  /** Of its head's file. */
  readonly space: number;
  readonly heapBytes: number;
  /** The worker that stored it. Undefined for one from before a restart. */
  readonly writer: string | undefined;
  readonly blocks = new Map<number, DiskBlock>();
  stale: boolean;
  /** Whether its head's file is there. */
  written = false;

  constructor(head: DiskHead, space: number, stale: boolean, writer: string | undefined) {
    const { address, variant, requestedAt, receivedAt } = head.record;
    this.id = head.id;
    this.key = head.key;
    this.variant = variant;
    this.length = head.length;
    this.blockwise = head.version !== undefined;
    this.shared = head.shared;
    this.address = address;
    this.tags = head.tags;
    this.requestedAt = requestedAt;
    this.receivedAt = receivedAt;
    this.space = space;
    this.stale = stale;
    this.writer = writer;
    this.heapBytes =
      OBJECT_BYTES + 2 * JSON.stringify([address, variant, head.tags]).length + TAG_BYTES * head.tags.length;
  }
}

function addTo<Item>(index: Map<string, Set<Item>>, name: string, item: Item): void {
  index.set(name, (index.get(name) ?? new Set<Item>()).add(item));
}

function removeFrom<Item>(index: Map<string, Set<Item>>, name: string, item: Item): void {
  index.get(name)?.delete(item);
  if (index.get(name)?.size === 0) index.delete(name);
}

/** What is on a pod's disk, in the order of its use. It touches no file. */
export class Catalog {
  /** On the disk, and on the heap for the catalog itself. */
  space = 0;
  heapBytes = 0;
  readonly #byId = new Map<string, DiskObject>();
  readonly #byKey = new Map<string, Set<DiskObject>>();
  readonly #byUrl = new Map<string, Set<DiskObject>>();
  /** Coldest first. An object is never colder than one of its blocks. */
  readonly #order = new Set<DiskObject | DiskBlock>();

  get size(): number {
    return this.#byId.size;
  }

  get coldest(): DiskObject | DiskBlock | undefined {
    return this.#order.values().next().value;
  }

  get(id: string): DiskObject | undefined {
    return this.#byId.get(id);
  }

  variants(key: string): DiskObject[] {
    return [...(this.#byKey.get(key) ?? [])];
  }

  covered(purge: Purge): DiskObject[] {
    const candidates =
      purge.kind === 'url'
        ? urlLabelsOf(purge).flatMap((label) => [...(this.#byUrl.get(label) ?? [])])
        : this.#byId.values();
    return [...candidates].filter((object) => covers(purge, object));
  }

  /** It takes over the blocks of an object with the same id, whose head it renews. */
  add(object: DiskObject): void {
    const before = this.get(object.id);
    const blocks = [...(before?.blocks.values() ?? [])];
    if (before !== undefined) this.remove(before);
    this.#byId.set(object.id, object);
    addTo(this.#byKey, object.key, object);
    addTo(this.#byUrl, urlLabel(object.address), object);
    this.space += object.space;
    this.heapBytes += object.heapBytes;
    this.#order.add(object);
    for (const block of blocks) this.addBlock({ ...block, object });
  }

  remove(object: DiskObject): void {
    for (const block of object.blocks.values()) this.removeBlock(block);
    this.#byId.delete(object.id);
    removeFrom(this.#byKey, object.key, object);
    removeFrom(this.#byUrl, urlLabel(object.address), object);
    this.space -= object.space;
    this.heapBytes -= object.heapBytes;
    this.#order.delete(object);
  }

  addBlock(block: DiskBlock): void {
    block.object.blocks.set(block.number, block);
    this.space += block.space;
    this.heapBytes += BLOCK_RECORD_BYTES;
    this.#order.add(block);
    this.touch(block.object);
  }

  removeBlock(block: DiskBlock): void {
    block.object.blocks.delete(block.number);
    this.space -= block.space;
    this.heapBytes -= BLOCK_RECORD_BYTES;
    this.#order.delete(block);
  }

  touch(item: DiskObject | DiskBlock): void {
    if (this.#order.delete(item)) this.#order.add(item);
    if ('object' in item) this.touch(item.object);
  }
}
