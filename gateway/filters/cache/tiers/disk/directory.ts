import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, opendirSync, readdirSync, renameSync, rmSync, statfsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync, type DatabaseSyncInstance, type StatementSyncInstance } from '@photostructure/sqlite';
import { DIRECTORY, SCHEMA } from './schema.ts';

const INDEX_PAGE_BYTES = 4096;
/** How long a worker waits for another's transaction. */
const BUSY_MS = 60_000;
/** A kubelet evicts pods at 15% of free space or 5% of free inodes, so the cache leaves more than that. */
const SPARED_SHARE = 0.2;
const SPARED_INODES = 0.1;
/** Where there is no kubelet, no more than this is left. */
const MOST_SPARED_BYTES = process.env.KUBERNETES_SERVICE_HOST ? Number.POSITIVE_INFINITY : 4 * 2 ** 30;
/** Directories of other formats, and discarded ones. */
const LEFTOVER = /^hopgate-(?:v\d+|discarded-[\w-]+)$/;

type Value = string | number | null;

/** One thread's connection to the directory and its index. It reopens them if they have been removed or replaced. */
export class Directory {
  /** Kept back from the size for SQLite's write-ahead log. */
  readonly logBytes: number;
  readonly #parent: string;
  readonly #path: string;
  readonly #statements = new Map<string, StatementSyncInstance>();
  #database: DatabaseSyncInstance | undefined;
  #inode: number | undefined;

  constructor(parent: string, size: number) {
    this.#parent = parent;
    this.#path = join(parent, DIRECTORY);
    this.logBytes = Math.ceil(Math.min(32 << 20, Math.max(512 << 10, size / 100)));
  }

  get blocks(): string {
    return join(this.#path, 'blocks');
  }

  /** To be called before each use. */
  open(): void {
    const index = join(this.#path, 'index');
    // In this order, as another thread that is making the directory makes the index first.
    const hasBlocks = existsSync(this.blocks);
    const inode = statSync(index, { throwIfNoEntry: false })?.ino;
    if (this.#database !== undefined && inode === this.#inode) return;
    this.#close();
    if (inode === undefined && hasBlocks) this.discard();
    mkdirSync(this.#path, { recursive: true, mode: 0o700 });
    const database = new DatabaseSync(index, { timeout: BUSY_MS });
    try {
      database.exec(`
        PRAGMA synchronous = OFF; PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL; PRAGMA cache_size = -4096;
        PRAGMA wal_autocheckpoint = ${Math.ceil(this.logBytes / 2 / INDEX_PAGE_BYTES)};
        PRAGMA journal_size_limit = ${this.logBytes};
        BEGIN IMMEDIATE; ${SCHEMA} COMMIT;`);
      mkdirSync(this.blocks, { recursive: true });
      this.#inode = statSync(index).ino;
    } catch (error) {
      database.close();
      throw error;
    }
    this.#database = database;
  }

  /** Puts all of it out of use at once. `clearLeftovers` removes the files. */
  discard(): void {
    this.#close();
    if (existsSync(this.#path)) renameSync(this.#path, join(this.#parent, `hopgate-discarded-${randomUUID()}`));
  }

  /** Removes up to that many files. */
  clearLeftovers(count: number): void {
    const name = readdirSync(this.#parent).find((entry) => entry !== DIRECTORY && LEFTOVER.test(entry));
    if (name === undefined) return;
    const path = join(this.#parent, name);
    const crowded = [join(path, 'blocks'), path].find((folder) => existsSync(`${folder}/.`));
    const folder = crowded === undefined ? undefined : opendirSync(crowded);
    let left = count;
    try {
      for (let file = folder?.readSync(); file && left > 0; file = folder?.readSync(), left--) {
        rmSync(join(crowded as string, file.name), { recursive: true, force: true });
      }
    } finally {
      folder?.closeSync();
    }
    if (left > 0) rmSync(path, { recursive: true, force: true });
  }

  all<Row>(sql: string, ...values: Value[]): Row[] {
    return this.#statement(sql).all(...values) as Row[];
  }

  /** For more rows than memory should hold at once. */
  each<Row>(sql: string, ...values: Value[]): Iterable<Row> {
    return this.#statement(sql).iterate(...values) as Iterable<Row>;
  }

  /** The first column of the first row. */
  value<Result extends Value>(sql: string, ...values: Value[]): Result | undefined {
    return Object.values(this.all<object>(sql, ...values)[0] ?? {})[0];
  }

  /** Gives the number of rows that it changed. */
  run(sql: string, ...values: Value[]): number {
    return Number(this.#statement(sql).run(...values).changes);
  }

  /** Only one thread of the pod is in a transaction at a time, which also orders the changes to files. */
  transaction<Result>(work: () => Result): Result {
    this.run('BEGIN IMMEDIATE');
    try {
      const result = work();
      this.run('COMMIT');
      return result;
    } finally {
      if (this.#database?.isTransaction) this.run('ROLLBACK');
    }
  }

  get indexBytes(): number {
    const pages = (this.value<number>('PRAGMA page_count') ?? 0) - (this.value<number>('PRAGMA freelist_count') ?? 0);
    return pages * INDEX_PAGE_BYTES;
  }

  /** How many more bytes the file system can spare. Negative where too little of it is free already. */
  room(): number {
    const { bavail, blocks, bsize, files, ffree } = statfsSync(this.#path);
    const bytes = bavail * bsize - Math.min(blocks * bsize * SPARED_SHARE, MOST_SPARED_BYTES);
    // A file takes at least one of the file system's blocks. Some file systems count no inodes.
    return files === 0 ? bytes : Math.min(bytes, (ffree - files * SPARED_INODES) * bsize);
  }

  #statement(sql: string): StatementSyncInstance {
    const statement = this.#statements.get(sql) ?? (this.#database as DatabaseSyncInstance).prepare(sql);
    this.#statements.set(sql, statement);
    return statement;
  }

  #close(): void {
    const database = this.#database;
    this.#database = undefined;
    this.#statements.clear();
    database?.close();
  }
}
