import { BLOCK_BYTES, type Block, blockLength } from '../blocks/block.ts';
import type { BlockBody } from '../blocks/body.ts';
import type { Piece } from '../blocks/reader.ts';
import { Late, within } from '../deadline.ts';
import type { MemoryBody } from '../memory/body.ts';
import { Backlog } from '../tiers/backlog.ts';
import type { BlockTier } from '../tiers/tier.ts';
import { BlockFile } from './block-file.ts';
import { blockFile } from './format.ts';
import type { AskManager } from './link.ts';
import { type DiskThread, isMissing } from './thread.ts';

export const PARALLEL_WRITES = 16;
/** A disk that writes a block in this time, which is 100 MiB/s, is given every block of a download. */
const FAST_MS = 10;
/** Uses of blocks are passed to the manager together. */
const TOUCH_MS = 100;
const MAX_TOUCHES = 256;

export interface DiskBlockParts {
  reader: DiskThread;
  writer: DiskThread;
  ask: AskManager;
  memoryCapacity: number;
  report(operation: 'read' | 'write', error: unknown): void;
  /** Stores the head of a body that the manager does not know, and says whether it did. */
  introduce(body: BlockBody): Promise<boolean>;
}

interface Named {
  id: string;
  length: number;
}

/** One process's reading and writing of the blocks on its pod's disk. */
export class DiskBlocks implements BlockTier {
  readonly backlog: Backlog;
  readonly #parts: DiskBlockParts;
  #touched: { id: string; number: number }[] = [];
  #timer: NodeJS.Timeout | undefined;

  constructor(parts: DiskBlockParts) {
    this.#parts = parts;
    const isFast = (): boolean => parts.writer.paceMs <= FAST_MS;
    this.backlog = new Backlog({ parallel: PARALLEL_WRITES, memoryCapacity: parts.memoryCapacity, isFast });
  }

  /** The bytes from `start` to `end` within that block, if the disk has it. */
  async open({ id, length }: Named, number: number, start: number, end: number): Promise<Piece | undefined> {
    const { reader, ask, report } = this.#parts;
    const part = { file: blockFile(id, number), length: blockLength(length, number), start, end };
    const piece = new BlockFile(reader, part, (error) => {
      if (isMissing(error)) return;
      report('read', error);
      if (!(error instanceof Late)) ask('remove', { id, number }).catch(() => {});
    });
    if (!(await piece.open())) return undefined;
    this.touch({ id }, number);
    return piece;
  }

  /** For a block that the manager lists and that is not there. */
  forget({ id }: BlockBody, number: number): void {
    this.#parts.ask('remove', { id, number }).catch(() => {});
  }

  touch({ id }: Pick<Named, 'id'>, number: number): void {
    this.#timer ??= setTimeout(() => this.#passOnTouches(), TOUCH_MS).unref();
    if (this.#touched.push({ id, number }) >= MAX_TOUCHES) this.#passOnTouches();
  }

  write({ owner, number, data }: Block): Promise<void> {
    return this.backlog.add(data, async () => {
      const isUnknown = (await this.store(owner.id, number, data, 0)) === 'unknown';
      if (isUnknown && (await this.#parts.introduce(owner))) await this.store(owner.id, number, data, 0);
    });
  }

  /** Writes the block that begins at `start` in `data`, which the caller holds. */
  async store(id: string, number: number, data: MemoryBody, start: number): Promise<'written' | 'skip' | 'unknown'> {
    const { writer, ask, report } = this.#parts;
    if (!writer.responsive) return 'skip';
    this.#passOnTouches();
    const verdict = await ask('reserve', { id, number }).catch(() => 'skip' as const);
    if (verdict !== 'write') return verdict;
    const end = Math.min(start + BLOCK_BYTES, data.size);
    let slot: Buffer | undefined;
    let whole = false;
    try {
      slot = await writer.slot();
      for (let at = start; at < end; ) at += data.slice(at, end).copy(slot, at - start);
      // However long it takes, as the manager must not be told of the file before its fate is known.
      await writer.eventually('writeBlock', blockFile(id, number), slot.byteOffset, end - start);
      whole = true;
    } catch (error) {
      report('write', error);
    }
    if (slot !== undefined) writer.release(slot);
    await ask('commit', { id, number, whole }).catch(() => {});
    return whole ? 'written' : 'skip';
  }

  firstHeld({ id }: BlockBody, from: number, to: number): Promise<number> {
    const { ask, writer } = this.#parts;
    return within(ask('firstHeld', { id, from, to }), writer.timeout).catch(() => to);
  }

  #passOnTouches(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#touched.length > 0) this.#parts.ask('touch', this.#touched.splice(0)).catch(() => {});
  }
}
