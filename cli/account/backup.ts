/**
 * A backup is JSON Lines: a header with the format's version and the namespace, a line for each of the API's records,
 * and a last line that counts them, so that a truncated file is never taken for a whole one.
 */
import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import type { MeteringClient } from '../metering.ts';

const FORMAT = 'hopgate.io/backup';
const VERSION = 1;
const BATCH = { records: 500, characters: 256 * 1024 };

/** The records that are imported in one API call. */
interface Batch {
  firstLine: number;
  lastLine: number;
  lines: string[];
  characters: number;
}

export async function* backupOf(api: MeteringClient, namespace: string): AsyncGenerator<string> {
  let head = `${JSON.stringify({ format: FORMAT, version: VERSION, namespace, exportedAt: new Date() })}\n`;
  let count = 0;
  for await (const { records } of api.pages<{ records: object[] }>(['backups'])) {
    yield head + records.map((record) => `${JSON.stringify(record)}\n`).join('');
    head = '';
    count += records.length;
  }
  yield `${JSON.stringify({ end: { records: count } })}\n`;
}

function linesOf(file: string): AsyncIterable<string> {
  const bytes = Readable.toWeb(file === '-' ? process.stdin : createReadStream(file));
  const text = bytes.pipeThrough(new TextDecoderStream('utf-8', { fatal: true }));
  return createInterface({ input: Readable.from(text), crlfDelay: Number.POSITIVE_INFINITY });
}

function objectIn(line: string): Record<string, unknown> | undefined {
  try {
    const value = JSON.parse(line);
    return value?.constructor === Object ? value : undefined;
  } catch {
    return undefined;
  }
}

function checkHead(head: Record<string, unknown> | undefined, namespace: string): void {
  if (head?.format !== FORMAT) throw new Error('it does not begin as `hopgate account export` does');
  if (head.version !== VERSION)
    throw new Error(`it has version ${JSON.stringify(head.version)}, and this release reads ${VERSION}`);
  if (head.namespace !== namespace)
    throw new Error(`it is of the namespace ${JSON.stringify(head.namespace)}, not ${namespace}`);
}

async function batchesOf(lines: AsyncIterable<string>, namespace: string): Promise<Batch[]> {
  const batches: Batch[] = [];
  let [number, records] = [0, 0];
  let [begun, ended] = [false, false];
  for await (const line of lines) {
    number++;
    if (line.trim() === '') continue;
    const value = objectIn(line);
    if (!begun) checkHead(value, namespace);
    else if (ended) throw new Error(`line ${number} comes after its end`);
    else if (value === undefined) throw new Error(`line ${number} is not a whole JSON object`);
    else if ('end' in value) {
      const counted = (value.end as { records?: number } | null)?.records;
      if (counted !== records)
        throw new Error(`it has ${records} records, and line ${number} counts ${JSON.stringify(counted)}`);
      ended = true;
    } else {
      const last = batches.at(-1);
      const fits = last && last.lines.length < BATCH.records && last.characters + line.length < BATCH.characters;
      const batch = fits ? last : { firstLine: number, lastLine: number, lines: [], characters: 0 };
      if (!fits) batches.push(batch);
      batch.lines.push(line);
      batch.characters += line.length;
      batch.lastLine = number;
      records++;
    }
    begun = true;
  }
  if (!ended) throw new Error(begun ? 'it was cut short, as its last line is missing' : 'it is empty');
  return batches;
}

export async function readBackup(file: string, namespace: string): Promise<Batch[]> {
  return batchesOf(linesOf(file), namespace).catch((error: NodeJS.ErrnoException) => {
    const cause = error.code === 'ERR_ENCODING_INVALID_ENCODED_DATA' ? 'it is not UTF-8: save it so' : error.message;
    throw new Error(`Nothing was imported from ${file === '-' ? 'standard input' : file}: ${cause}`);
  });
}

/** A dry run validates every record before any is stored. Returns the summary to print. */
export async function importBackup(api: MeteringClient, batches: Batch[], replace = false): Promise<string> {
  let kept = 0;
  for (const dryRun of [true, false]) {
    for (const { lines, firstLine, lastLine } of batches) {
      const body = { records: lines.map((line) => JSON.parse(line)), replace, dryRun };
      const answer = await api.call<{ kept: number }>('POST', ['backups'], body).catch(({ message }: Error) => {
        const outcome = dryRun ? 'Nothing was imported' : 'The import stopped, and can be run again';
        throw new Error(`${outcome}. Among lines ${firstLine} to ${lastLine}: ${message}`);
      });
      kept += answer.kept;
    }
  }
  const restored = `Restored ${batches.reduce((sum, { lines }) => sum + lines.length, 0) - kept} records`;
  if (kept === 0) return restored;
  throw new Error(`${restored}, and left out ${kept} of which another version exists. --replace overwrites those.`);
}
