import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { test } from 'node:test';
import { parse } from 'yaml';
import { parseFormat } from '../../../operator/api/format.ts';
import { POSITIVE_QUANTITY, parseDuration, parseQuantity } from '../../../operator/api/units.ts';
import { loadManifests } from '../../../operator/manifests/load.ts';
import { folderWith } from '../manifests/folder.ts';
import { CORPUS } from './corpus.ts';

test('each manifest of the corpus is valid, or at fault in its one field', async (t) => {
  const folder = folderWith(t, Object.fromEntries(CORPUS.map(({ name, text }) => [`${name}.yaml`, text])));
  const { errors } = await loadManifests([folder]);
  for (const { name, text, field } of CORPUS) {
    const fields = errors.filter((line) => line.includes(`/${name}.yaml:`)).map((line) => line.split(': ')[1]);
    assert.deepEqual(
      [...new Set(fields)],
      field ? [field] : [],
      `${text.slice(0, 500)}${errors.filter((line) => line.includes(`/${name}.yaml:`))}`,
    );
  }
});

test('durations', () => {
  const cases = { '0s': 0, '500ms': 500, '1m5ms': 60_005, '1h30m': 5_400_000, '8760h': 31_536_000_000 };
  for (const [text, value] of Object.entries(cases)) assert.equal(parseDuration(text), value, text);
  for (const text of ['', '5', '1d', '1.5s', '-1s', '1s ', '100000s'])
    assert.equal(parseDuration(text), undefined, text);
});

test('quantities are exact, and round up', () => {
  const cases = { 0: 0, '1k': 1000, '1Ki': 1024, '1.1k': 1100, '0.001Ki': 2, '1.5Gi': 1_610_612_736, '2e3': 2000 };
  for (const [text, value] of Object.entries(cases)) assert.equal(parseQuantity(text), value, text);
  for (const text of ['', '1K', '1MB', '-1', '9Pi', '1e99']) assert.equal(parseQuantity(text), undefined, text);
  for (const largest of ['999999999999999', '9e14', '999999.999Gi', '999.999Ti']) {
    assert.match(largest, POSITIVE_QUANTITY);
    assert.ok(parseQuantity(largest) > 1e14, largest);
  }
});

test('format strings keep the case of all but header names', () => {
  assert.deepEqual(parseFormat('%REQ(X-A?X-B)%:%%%FILTER_STATE(userId)%%DURATION%'), [
    { name: 'REQ', argument: 'x-a?x-b' },
    ':',
    '%',
    { name: 'FILTER_STATE', argument: 'userId' },
    { name: 'DURATION' },
  ]);
});

test('in the CRDs every field is described, and every list, map and string has a maximum', () => {
  const folder = new URL('../../../crds/', import.meta.url);
  const files = readdirSync(folder);
  assert.equal(files.length, 5);
  function inspect(schema, path) {
    if (schema.type === 'string' || schema['x-kubernetes-int-or-string']) assert.ok(schema.maxLength >= 0, path);
    if (schema.items) assert.ok(schema.maxItems > 0, path);
    if (schema.additionalProperties) assert.ok(schema.maxProperties > 0, path);
    for (const member of [schema.items, schema.additionalProperties]) if (member) inspect(member, `${path}[]`);
    for (const [name, field] of Object.entries(schema.properties ?? {})) {
      assert.ok(field.description, `${path}.${name} has no description`);
      inspect(field, `${path}.${name}`);
    }
  }
  for (const file of files) {
    const { spec, status } = parse(readFileSync(new URL(file, folder), 'utf8')).spec.versions[0].schema.openAPIV3Schema
      .properties;
    inspect({ properties: { spec, status } }, file);
  }
});
