// A freed block's buffer goes to the next block, which may be another tenant's.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { chunksOf } from '../../../../gateway/engine/body.ts';
import { Cancellation } from '../../../../gateway/engine/cancellation.ts';
import { cacheMetrics } from '../../../../gateway/filters/cache/metrics.ts';
import { markNow } from '../../../../gateway/filters/cache/purge.ts';
import { Purges } from '../../../../gateway/filters/cache/purges.ts';
import { Block } from '../../../../gateway/filters/cache/storage/block.ts';
import { newId } from '../../../../gateway/filters/cache/storage/body.ts';
import { Entry } from '../../../../gateway/filters/cache/storage/entry.ts';
import { Fill } from '../../../../gateway/filters/cache/storage/fill.ts';
import { Reader } from '../../../../gateway/filters/cache/storage/reader.ts';
import { Store } from '../../../../gateway/filters/cache/storage/store.ts';
import { MemoryTier } from '../../../../gateway/filters/cache/tiers/memory.ts';
import { Metrics } from '../../../../gateway/services/telemetry/metrics.ts';
import { MiB } from './support.ts';

const WHOLE = { start: 0, end: MiB };

/** Memory for one object of one block, so that each evicts the last. */
function makeCache() {
  const metrics = new Metrics();
  const front = new MemoryTier(1.5 * MiB, Date.now, metrics);
  const state = { front, purges: new Purges(undefined), metrics: cacheMetrics(metrics), now: Date.now };
  const store = new Store(state, [], {});
  const open = (entry) => new Reader(store, entry, WHOLE, {}).open();
  function miss(letter) {
    const address = { namespace: 'default', host: 'app.test', path: `/${letter}`, query: '' };
    const record = { address, variant: '', status: 200, headers: [], body: { id: newId(MiB), length: MiB } };
    const entry = new Entry(letter, JSON.stringify(record), markNow());
    store.add(entry);
    const body = { length: MiB, read: async () => pieces.pop() ?? null, cancel() {} };
    const pieces = [Buffer.alloc(MiB, letter)];
    new Fill(store, entry, { ...WHOLE, body, signal: new Cancellation() });
    return { entry, stream: open(entry) };
  }
  return { miss, open, front };
}

const collect = (stream) => Array.fromAsync(chunksOf(stream));

async function borrowAll(stream) {
  const [copies, buffers] = [[], new Set()];
  const borrower = (chunk) => copies.push(Buffer.from(chunk)) > 0 && buffers.add(chunk.buffer).size > 0;
  for (let chunk = Buffer.alloc(0); chunk !== null; chunk = await stream.read(borrower)) copies.push(chunk);
  return { bytes: Buffer.concat(copies), buffers };
}

test('misses that are never hit take turns in the same few buffers', async () => {
  const { miss } = makeCache();
  const all = new Set();
  for (const letter of 'abcdefghijkl') {
    const { bytes, buffers } = await borrowAll(miss(letter).stream);
    assert.ok(bytes.equals(Buffer.alloc(MiB, letter)));
    for (const buffer of buffers) all.add(buffer);
  }
  assert.ok(all.size >= 1 && all.size <= 2, `${all.size} buffers`);
});

test('chunks that the reader of a miss or a hit has kept stay as they were', async () => {
  const { miss, open, front } = makeCache();
  const ofMiss = await collect(miss('a').stream);
  const { entry, stream } = miss('b');
  await collect(stream);
  const ofHit = await collect(open(entry));
  front.remove(entry);
  for (const letter of 'cdefghij') await collect(miss(letter).stream);
  assert.ok(Buffer.concat(ofMiss).equals(Buffer.alloc(MiB, 'a')));
  assert.ok(Buffer.concat(ofHit).equals(Buffer.alloc(MiB, 'b')));
});

test('a block shows none of the bytes that its buffer held before', () => {
  const budget = { claim: () => true, free() {} };
  const old = Block.create(budget, 0, MiB);
  old.append(Buffer.alloc(MiB, 'secret'));
  old.release();
  const block = Block.create(budget, 0, MiB);
  block.append(Buffer.from('new'));
  assert.deepEqual([String(block.bytes), old.bytes.length], ['new', 0]);
});
