import { join } from 'node:path';
import { BLOCK_BYTES, type Block, blockLength } from '../blocks/block.ts';
import type { BlockBody } from '../blocks/body.ts';
import type { Piece } from '../blocks/reader.ts';
import { Late, within } from '../deadline.ts';
import type { MemoryBody } from '../memory/body.ts';
import { Backlog, slackFor } from '../tiers/backlog.ts';
import type { BlockTier } from '../tiers/tier.ts';
import { BlockFile } from './block-file.ts';
import { blockFile, encodeBlock } from './format.ts';
import { type DiskQueue, isMissing, writeWhole } from './io.ts';
import type { AskKeeper } from './link.ts';

/** A disk that writes 200 MiB/s or more is given every block of a download, however fast that comes. */
const EARNS_MS = 5;
/** Uses of blocks are passed to the keeper together. */
const TOUCH_MS = 100;
const MAX_TOUCHES = 256;

export interface DiskBlockParts {
  directory: string;
  queue: DiskQueue;
  ask: AskKeeper;
  memoryCapacity: number;
  report(operation: 'read' | 'write', error: unknown): void;
  /** Stores the head of a body that the keeper does not know, and says whether it did. */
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
    this.backlog = new Backlog({ parallel: 2, slack: slackFor(parts.memoryCapacity), earnsMs: EARNS_MS });
  }

  /** The bytes from `start` to `end` within that block, if the disk has it. */
  async open({ id, length }: Named, number: number, start: number, end: number): Promise<Piece | undefined> {
    const { directory, queue, ask, report } = this.#parts;
    const file = blockFile(id, number);
    const place = { path: join(directory, file), file, length: blockLength(length, number) };
    const piece = new BlockFile(queue, place, start, end, (error) => {
      if (isMissing(error)) return;
      report('read', error);
      if (!(error instanceof Late)) ask('remove', { id, number }).catch(() => {});
    });
    if (!(await piece.open())) return undefined;
    this.touch({ id }, number);
    return piece;
  }

  /** For a block that the keeper lists and that is not there. */
  forget({ id }: BlockBody, number: number): void {
    this.#parts.ask('remove', { id, number }).catch(() => {});
  }

  touch({ id }: Pick<Named, 'id'>, number: number): void {
    this.#timer ??= setTimeout(() => this.#passOnTouches(), TOUCH_MS).unref();
    if (this.#touched.push({ id, number }) >= MAX_TOUCHES) this.#passOnTouches();
  }

  write({ owner, number, data }: Block): Promise<void> {
    return this.backlog.add(data, async () => {
      let result = await this.store(owner.id, number, data, 0);
      if (result === 'unknown' && (await this.#parts.introduce(owner)))
        result = await this.store(owner.id, number, data, 0);
      return result === 'written';
    });
  }

  /** Writes the block that begins at `start` in `data`, which the caller holds. */
  async store(id: string, number: number, data: MemoryBody, start: number): Promise<'written' | 'skip' | 'unknown'> {
    const { directory, queue, ask, report } = this.#parts;
    if (!queue.responsive) return 'skip';
    this.#passOnTouches();
    const file = blockFile(id, number);
    const commit = (whole: boolean): Promise<void> => ask('commit', { id, number, whole }).catch(() => {});
    const verdict = await ask('reserve', { id, number }).catch(() => 'skip' as const);
    if (verdict !== 'write') return verdict;
    try {
      const parts = encodeBlock(file, data, start, Math.min(start + BLOCK_BYTES, data.size));
      await queue.inTime(
        () => writeWhole(join(directory, file), parts),
        () => commit(false),
      );
      await commit(true);
      return 'written';
    } catch (error) {
      report('write', error);
      await commit(false);
      return 'skip';
    }
  }

  firstHeld({ id }: BlockBody, from: number, to: number): Promise<number> {
    const { ask, queue } = this.#parts;
    return within(ask('firstHeld', { id, from, to }), queue.timeout).catch(() => to);
  }

  #passOnTouches(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#touched.length > 0) this.#parts.ask('touch', this.#touched.splice(0)).catch(() => {});
  }
}
