import { mkdir, opendir, readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { blockCount, blockLength } from '../blocks/block.ts';
import { blocksIn } from '../blocks/body.ts';
import { type Catalog, type DiskBlock, DiskObject } from './catalog.ts';
import { blockFile, blockFileBytes, type DiskHead, decodeJson, STATE_FILE, spaceFor } from './format.ts';

const MAX_HEAD_BYTES = 1 << 20;

interface Files {
  head: string | undefined;
  blocks: number[];
}

async function list(directory: string, strays: string[]): Promise<Map<string, Files>> {
  const objects = new Map<string, Files>();
  for await (const entry of await opendir(directory, { bufferSize: 1024 })) {
    const [id = '', kind = '', ...rest] = entry.name.split('.');
    const count = blocksIn(id);
    if (entry.name === STATE_FILE) continue;
    const files = objects.get(id) ?? { head: undefined, blocks: [] };
    const isOurs = entry.isFile() && count !== undefined && rest.length === 0;
    if (isOurs && String(Number(kind)) === kind && Number(kind) < count) files.blocks.push(Number(kind));
    else if (isOurs && (kind === 'stale' || (kind === 'head' && files.head === undefined))) {
      // Both are there after a renewal that was cut short, and then the object counts as stale.
      if (files.head !== undefined) strays.push(files.head);
      files.head = entry.name;
    } else strays.push(entry.name);
    if (isOurs) objects.set(id, files);
  }
  return objects;
}

async function readObject(directory: string, id: string, file: string): Promise<[DiskObject, number] | undefined> {
  const { size, mtimeMs } = await stat(join(directory, file));
  const head = size > MAX_HEAD_BYTES ? undefined : decodeJson<DiskHead>(await readFile(join(directory, file), 'utf8'));
  if (head?.id !== id) return undefined;
  return [new DiskObject(head, spaceFor(size), file.endsWith('.stale'), undefined), mtimeMs];
}

/** Fills `catalog` with what an earlier process left, oldest first, and gives the names of the files that are of no use. */
export async function recover(directory: string, catalog: Catalog): Promise<string[]> {
  await mkdir(directory, { recursive: true, mode: 0o700 });
  const strays: string[] = [];
  const found: { object: DiskObject; writtenAt: number; numbers: number[] }[] = [];
  for (const [id, { head, blocks }] of await list(directory, strays)) {
    const read = head && (await readObject(directory, id, head).catch(() => undefined));
    if (read && (read[0].blockwise || blocks.length === blockCount(read[0].length))) {
      found.push({ object: read[0], writtenAt: read[1], numbers: blocks });
      continue;
    }
    if (head !== undefined) strays.push(head);
    for (const number of blocks) strays.push(blockFile(id, number));
  }
  for (const { object, numbers } of found.sort((a, b) => a.writtenAt - b.writtenAt)) {
    object.written = true;
    catalog.add(object);
    for (const number of numbers) {
      const space = spaceFor(blockFileBytes(blockLength(object.length, number)));
      catalog.addBlock({ object, number, space, pendingSince: undefined } satisfies DiskBlock);
    }
  }
  return strays;
}
