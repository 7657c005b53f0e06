// What a disk's threads do. It all blocks, and what changes anything runs in a transaction.
import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import {
  covers,
  MAX_RECENT_PURGES,
  markNow,
  type Notice,
  type Purge,
  type Purgeable,
  urlLabel,
  urlLabelsOf,
} from '../../purge.ts';
import { serialOf } from '../../storage/body.ts';
import { LOCK_MS, type LockState } from '../../storage/tier.ts';
import { checksumsOf, PAGE_BYTES, readBlockFile, writeBlockFile } from './block-file.ts';
import type { Directory } from './directory.ts';

/** What a file system allots at a time, and what a file's name takes in its directory. */
const SECTOR_BYTES = 4096;
const NAME_BYTES = 32;
const MAX_ORDERS = 4096;
/** The most purged objects that one job removes, unless it needs the room, so that a wide purge delays no other job. */
const SWEPT_AT_ONCE = 500;

export interface DiskHead {
  id: string;
  key: string;
  variant: string;
  about: Purgeable;
  requested: number;
  stale: number | null;
  record: string;
  mark: number;
  mostVariants: number;
}

export interface DiskUsage {
  bytes: number;
  objects: number;
  /** Its size, or less where the file system has too little to spare. */
  capacity: number;
}

export class Jobs {
  readonly #directory: Directory;
  readonly #size: number;
  #capacity: number;

  constructor(directory: Directory, size: number) {
    this.#directory = directory;
    this.#size = this.#capacity = size;
  }

  /** `since`: leaves out what was stored before then. */
  find(key: string, since: number): { record: string; stale: number | null }[] {
    const sql = 'SELECT record, stale, sum FROM live WHERE key = ? AND stored >= ?';
    const rows = this.#directory.all<{ record: string; stale: number | null; sum: number }>(sql, key, since);
    return rows.filter(({ record, sum }) => crc32(record) === sum);
  }

  held(id: string, from: number, to: number): number[] {
    const sql = 'SELECT number FROM blocks WHERE id = ? AND number >= ? AND number < ?';
    return this.#directory.all<{ number: number }>(sql, id, from, to).map(({ number }) => number);
  }

  /** `start` is that of a page. No byte leaves before it has been checked. */
  read(id: string, number: number, start: number, length: number): ArrayBuffer | undefined {
    const sql = 'SELECT slot, sums FROM blocks WHERE id = ? AND number = ?';
    const [row] = this.#directory.all<{ slot: number; sums: string }>(sql, id, number);
    if (row === undefined) return undefined;
    const bytes = Buffer.allocUnsafeSlow(length);
    const file = this.#fileOf(row.slot);
    const stored: string[] = JSON.parse(row.sums).slice(start / PAGE_BYTES);
    const isWhole = readBlockFile(file, start, bytes);
    if (isWhole && checksumsOf(id, number, start, bytes).every((sum, page) => sum === stored[page]))
      return bytes.buffer;
    // A file that was evicted and overwritten during the read has another name by now.
    if (existsSync(file)) throw new Error(`The file blocks/${row.slot} is damaged`);
    return undefined;
  }

  /** Stores a head, unless a purge or a later response came first. */
  put({ id, key, variant, about, requested, stale, record, mark, mostVariants }: DiskHead): void {
    const directory = this.#directory;
    const since = directory.all<{ purge: string }>('SELECT purge FROM purges WHERE mark >= ?', mark);
    if (since.length >= MAX_RECENT_PURGES || since.some(({ purge }) => covers(JSON.parse(purge), about))) return;
    const sql = 'SELECT id, variant, requested FROM live WHERE key = ? ORDER BY requested DESC';
    const variants = directory.all<{ id: string; variant: string; requested: number }>(sql, key);
    const rival = variants.find((other) => other.variant === variant);
    if (rival !== undefined && rival.requested > requested) return;
    const displaced = rival ?? variants[mostVariants - 1];
    if (displaced !== undefined && displaced.id !== id) this.remove(displaced.id);
    directory.run('DELETE FROM heads WHERE id = ?', id);
    this.#evictFor(0);
    const [url, now] = [urlLabel(about.address), Date.now()];
    const values = [id, key, url, now, now, requested, stale, variant, JSON.stringify(about), crc32(record), record];
    directory.run('INSERT INTO heads VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)', ...values);
  }

  /** Stores a block, and says whether its body has a head here. */
  write(id: string, number: number, bytes: Uint8Array): boolean {
    const directory = this.#directory;
    const space = Math.ceil(bytes.length / SECTOR_BYTES) * SECTOR_BYTES + NAME_BYTES;
    this.#removeBlocks('id = ? AND number = ?', id, number);
    const hasHead = directory.run('UPDATE heads SET used = ? WHERE id = ?', Date.now(), id) > 0;
    const evicted: string[] = [];
    const hasRoom = this.#evictFor(space, (file) => evicted.push(file));
    const reused = hasRoom ? evicted.pop() : undefined;
    for (const file of evicted) removeFile(file);
    if (!hasRoom) return true;
    const sums = JSON.stringify(checksumsOf(id, number, 0, bytes));
    const sql = `INSERT INTO blocks (id, number, used, space, sums) VALUES (?, ?, ?, ?, ?) RETURNING slot`;
    const slot = directory.value<number>(sql, id, number, Date.now(), space, sums) as number;
    try {
      writeBlockFile(this.#fileOf(slot), bytes, reused);
    } catch (error) {
      this.#removeBlocks('slot = ?', slot);
      if (reused !== undefined) removeFile(reused);
      mkdirSync(directory.blocks, { recursive: true });
      throw error;
    }
    directory.run('UPDATE heads SET used = ? WHERE id = ?', Date.now(), id);
    return hasHead;
  }

  /** The blocks of a large body are left to grow cold, as clients may be reading them. */
  remove(id: string): void {
    this.#directory.run('DELETE FROM heads WHERE id = ?', id);
    if (this.held(id, 1, Number.MAX_SAFE_INTEGER).length === 0) this.#removeBlocks('id = ?', id);
  }

  touch(blocks: [id: string, number: number][]): void {
    const now = Date.now();
    for (const [id, number] of blocks) {
      this.#directory.run('UPDATE blocks SET used = ? WHERE id = ? AND number = ?', now, id, number);
      this.#directory.run('UPDATE heads SET used = ? WHERE id = ?', now, id);
    }
  }

  /** Every worker passes on each notice, and the first carries it out. `now` is by the gateway's clock. */
  purge({ id, purge, once }: Notice, now: number, mark: number): number[] {
    const directory = this.#directory;
    if (once && directory.run('INSERT OR IGNORE INTO orders VALUES (?)', id) === 0) return [];
    if (directory.run('INSERT OR IGNORE INTO purges VALUES (?, ?, ?)', id, mark, JSON.stringify(purge)) === 0) {
      return [];
    }
    directory.run('DELETE FROM orders WHERE rowid <= (SELECT max(rowid) FROM orders) - ?', MAX_ORDERS);
    directory.run('DELETE FROM purges WHERE rowid <= (SELECT max(rowid) FROM purges) - ?', MAX_RECENT_PURGES);
    const [rows, serials]: [number[], number[]] = [[], []];
    for (const { row, id: body, about } of this.#candidatesFor(purge)) {
      if (!covers(purge, JSON.parse(about))) continue;
      rows.push(row);
      serials.push(serialOf(body));
    }
    const listed = 'SELECT value FROM json_each(?)';
    if (!purge.soft) directory.run(`INSERT INTO condemned ${listed}`, JSON.stringify(rows));
    else
      directory.run(`UPDATE heads SET stale = ? WHERE stale IS NULL AND row IN (${listed})`, now, JSON.stringify(rows));
    this.#sweep(Math.min(rows.length, SWEPT_AT_ONCE));
    return serials;
  }

  lock(name: string, token: string): LockState {
    const now = markNow();
    const sql = 'SELECT token, wanted FROM locks WHERE name = ? AND until > ?';
    const [holder] = this.#directory.all<{ token: string; wanted: number }>(sql, name, now);
    if (holder !== undefined && holder.token !== token) {
      this.#directory.run('UPDATE locks SET wanted = 1 WHERE name = ?', name);
      return 'busy';
    }
    this.#directory.run('REPLACE INTO locks VALUES (?, ?, ?, 0)', name, token, now + LOCK_MS);
    return holder?.wanted ? 'wanted' : 'held';
  }

  unlock(name: string, token: string): void {
    this.#directory.run('DELETE FROM locks WHERE name = ? AND token = ?', name, token);
  }

  /** Where the purge log is to be read from. */
  position(): string | undefined {
    return this.#directory.value<string>('SELECT position FROM totals') ?? undefined;
  }

  /** The upkeep, a few times a second. The caller has passed on all of the purge log up to `position`. */
  maintain(position: string | undefined): DiskUsage {
    const directory = this.#directory;
    const now = markNow();
    if (position !== undefined) directory.run('UPDATE totals SET position = ?1 WHERE position IS NOT ?1', position);
    // Marks that lie ahead are from before the machine was started.
    directory.run('UPDATE purges SET mark = 0 WHERE mark > ?', now);
    directory.run('DELETE FROM locks WHERE until NOT BETWEEN ? AND ?', now, now + LOCK_MS);
    directory.clearLeftovers(SWEPT_AT_ONCE);
    this.#sweep(SWEPT_AT_ONCE);
    this.#capacity = Math.min(this.#size, this.#used() + directory.room());
    this.#evictFor(0);
    const objects = directory.value<number>('SELECT objects - (SELECT count(*) FROM condemned) FROM totals') as number;
    return { bytes: this.#used() - directory.logBytes, objects, capacity: this.#capacity };
  }

  #candidatesFor(purge: Purge): Iterable<{ row: number; id: string; about: string }> {
    const among = (where: string, ...values: string[]): Iterable<never> =>
      this.#directory.each(`SELECT row, id, about FROM live WHERE ${where}`, ...values);
    if (purge.kind === 'tag') return among('instr(about, ?)', JSON.stringify(purge.tag));
    if (purge.kind === 'url') return among('url IN (?, ?)', ...urlLabelsOf(purge));
    return among('url >= ? AND url < ?', purge.path, `${purge.path}\uffff`);
  }

  #used(): number {
    const { indexBytes, logBytes } = this.#directory;
    return (this.#directory.value<number>('SELECT space FROM totals') as number) + indexBytes + logBytes;
  }

  /**
   * Removes what was purged, and then what was used longest ago. False if even an empty disk has no room. `dispose` is
   * given the file of each block that is evicted by itself.
   */
  #evictFor(space: number, dispose: (file: string) => void = removeFile): boolean {
    while (this.#used() + space > this.#capacity) {
      if (this.#sweep(1) > 0) continue;
      const coldest = (table: string, name: string): { name: string | number; used: number } | undefined =>
        this.#directory.all<never>(`SELECT ${name} AS name, used FROM ${table} ORDER BY used LIMIT 1`)[0];
      const [block, head] = [coldest('blocks', 'slot'), coldest('heads', 'id')];
      if (block !== undefined && block.used <= (head?.used ?? block.used)) {
        this.#directory.run('DELETE FROM blocks WHERE slot = ?', block.name);
        dispose(this.#fileOf(block.name as number));
      } else if (head !== undefined) this.#removeWhole(head.name as string);
      else return false;
    }
    return true;
  }

  #sweep(count: number): number {
    const sql = 'SELECT id FROM heads WHERE row IN (SELECT row FROM condemned LIMIT ?)';
    const heads = this.#directory.all<{ id: string }>(sql, count);
    for (const { id } of heads) this.#removeWhole(id);
    return heads.length;
  }

  #removeWhole(id: string): void {
    this.#directory.run('DELETE FROM heads WHERE id = ?', id);
    this.#removeBlocks('id = ?', id);
  }

  #removeBlocks(where: string, ...values: (string | number)[]): void {
    const rows = this.#directory.all<{ slot: number }>(`DELETE FROM blocks WHERE ${where} RETURNING slot`, ...values);
    for (const { slot } of rows) removeFile(this.#fileOf(slot));
  }

  #fileOf(slot: number): string {
    return `${this.#directory.blocks}/${slot}`;
  }
}

function removeFile(file: string): void {
  rmSync(file, { force: true });
}
