import assert from 'node:assert/strict';
import { test } from 'node:test';
import { DynamicTable, STATIC_ENTRIES } from '../../../../gateway/protocols/http2/hpack/table.ts';

const NEWEST = STATIC_ENTRIES.length + 1;

test("HPACK's table keeps the newest 128 of the smallest entries, however often it has gone round", () => {
  const table = new DynamicTable();
  const added = [];
  for (let i = 0; i < 300; i++) {
    added.unshift({ name: '', value: '' });
    table.add(added[0]);
    for (let age = 0; age <= 128; age++) assert.equal(table.at(NEWEST + age), age < 128 ? added[age] : undefined);
  }
});

test('an entry that is larger than the table empties it, and is not kept (RFC 7541 section 4.4)', () => {
  const table = new DynamicTable();
  table.add({ name: 'a', value: '1' });
  table.add({ name: 'b', value: '2' });
  assert.equal(table.indexOf('a', '1'), NEWEST + 1);
  table.add({ name: 'c', value: 'x'.repeat(4096) });
  assert.equal(table.at(NEWEST), undefined);
  assert.equal(table.indexOf('b', '2'), 0);
});
