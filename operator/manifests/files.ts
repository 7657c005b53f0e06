import { createReadStream, readdirSync, type Stats, statSync } from 'node:fs';
import { join } from 'node:path';
import { InputError, MAX_FILE_BYTES, MAX_FOLDER_ENTRIES } from './limits.ts';

export const STANDARD_INPUT = '-';

export interface ManifestFile {
  path: string;
  /** True if the command line names it. A file that was only found in a folder need not be a manifest. */
  named: boolean;
  /** Changes with the file. Empty for what can be read only once, such as a pipe. */
  version: string;
  size: number;
  error?: string;
}

const MANIFEST_NAME = /\.(ya?ml|json)$/i;

/** The files that paths stand for, each once, with folders walked in name order. Links are followed. */
export function listFiles(paths: readonly string[]): ManifestFile[] {
  const files: ManifestFile[] = [];
  const visited = new Set<string>();
  let entries = 0;

  function visit(path: string, named: boolean): void {
    try {
      const stats = statSync(path);
      const identity = stats.ino === 0 ? path : `${stats.dev}:${stats.ino}`;
      const wanted = named || stats.isDirectory() || (stats.isFile() && MANIFEST_NAME.test(path));
      if (!wanted || visited.has(identity)) return;
      visited.add(identity);
      if (stats.isDirectory()) walk(path);
      else files.push({ path, named, version: stats.isFile() ? versionOf(stats) : '', size: stats.size });
    } catch (error) {
      const strayLink = !named && !MANIFEST_NAME.test(path) && (error as NodeJS.ErrnoException).code === 'ENOENT';
      if (!strayLink) files.push({ path, named, version: 'unreadable', size: 0, error: describeError(error) });
    }
  }

  function walk(folder: string): void {
    if (entries > MAX_FOLDER_ENTRIES) return;
    // Hidden names include editors' swap files and the `..data` folders of a mounted ConfigMap.
    const names = readdirSync(folder).filter((name) => !name.startsWith('.') && name !== 'node_modules');
    entries += names.length;
    if (entries > MAX_FOLDER_ENTRIES) throw new InputError(`the folders hold more than ${MAX_FOLDER_ENTRIES} entries`);
    for (const name of names.sort()) visit(join(folder, name), false);
  }

  for (const path of new Set(paths)) {
    if (path === STANDARD_INPUT) files.push({ path, named: true, version: '', size: 0 });
    else visit(path, true);
  }
  return files;
}

function versionOf({ ino, size, mtimeMs, ctimeMs }: Stats): string {
  return `${ino} ${size} ${mtimeMs} ${ctimeMs}`;
}

/** A pipe can be read only once, so its bytes are kept for reloads. The command line bounds this map. */
const drained = new Map<string, Promise<Buffer>>();

export function readBytes({ path, version }: ManifestFile): Promise<Buffer> {
  const bytes = drained.get(path) ?? readLimited(path === STANDARD_INPUT ? process.stdin : createReadStream(path));
  if (version === '') drained.set(path, bytes);
  return bytes;
}

async function readLimited(stream: AsyncIterable<Buffer>): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of stream) {
    size += chunk.length;
    if (size > MAX_FILE_BYTES) throw new InputError(`is larger than ${MAX_FILE_BYTES / 2 ** 20} MiB: split it`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

const SYSTEM_ERRORS: Record<string, string> = {
  ENOENT: 'no such file or folder',
  ENOTDIR: 'no such file or folder',
  EACCES: 'permission denied',
  ELOOP: 'is a link to itself',
};

export function describeError(error: unknown): string {
  return SYSTEM_ERRORS[(error as NodeJS.ErrnoException).code ?? ''] ?? (error as Error).message;
}
