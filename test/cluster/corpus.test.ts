import assert from 'node:assert/strict';
import { basename } from 'node:path';
import { test } from 'node:test';
import { admit } from '../../operator/api/admit.ts';
import { kindOf } from '../../operator/api/kinds.ts';
import { loadManifests } from '../../operator/manifests/load.ts';
import { CASES } from '../golden/cases.ts';
import { CORPUS } from '../operator/api/corpus.ts';
import { mutationsOf } from '../operator/api/mutations.ts';
import { folderWith } from '../operator/manifests/folder.ts';
import { kubectl } from './support/kubectl.ts';

const EXPERIMENTAL = /"(sessionPersistence|externalAuth|defaultScope|useDefaultGateways)"/;
/** `check` takes what either channel takes, and this cluster has the standard one. */
const ONLY_EXPERIMENTAL = /^BackendTLSPolicy spec\.validation\.caCertificateRefs( = \[\]|\[\] = undefined)$/;

/** The spec that the API server would store for each file that it accepts, by the resource's name. */
async function storedSpecs(folder) {
  const template = 'jsonpath={.metadata.name} {.spec}{"\\n"}';
  const args = ['create', '--dry-run=server', '--validate=strict', '-n', 'default', '-f', folder, '-o', template];
  // kubectl goes on after a refusal, and fails at the end.
  const output = await kubectl(args).catch((error) => error.stdout);
  const lines = output.split('\n').filter(Boolean);
  return new Map(lines.map((line) => [line.split(' ')[0], JSON.parse(line.slice(line.indexOf(' ')))]));
}

async function compare(t, cases) {
  const folder = folderWith(t, Object.fromEntries(cases.map(({ name, text }) => [`${name}.yaml`, text])));
  const [stored, manifests] = await Promise.all([storedSpecs(folder), loadManifests([folder])]);
  const errors = Map.groupBy(manifests.errors, (line) => basename(line.slice(0, line.indexOf('.yaml:'))));
  const disagreements = cases
    .filter(({ name }) => stored.has(name) === errors.has(name))
    .map(
      ({ name, text, label = text }) =>
        `${label}: the API server ${stored.has(name) ? `accepts it, but ${errors.get(name)}` : 'refuses it'}`,
    );
  assert.deepEqual(disagreements, []);
  assert.ok(stored.size > 20 && errors.size > 20);
  for (const resource of manifests.resources) {
    assert.deepEqual(admit(resource, kindOf(resource)).body.spec, stored.get(resource.metadata.name));
  }
  t.diagnostic(`${stored.size} accepted with the same defaults, ${errors.size} refused by both`);
}

test('check and the API server agree on the written corpus', (t) => compare(t, CORPUS));

test('they agree with each field of each kind set to wrong values', (t) => {
  const seen = new Set();
  const cases = CASES.flatMap(({ resources }) => resources)
    .filter(
      (resource) => /^(hopgate|gateway)/.test(resource.apiVersion) && !EXPERIMENTAL.test(JSON.stringify(resource)),
    )
    .flatMap((resource) => mutationsOf(resource, ['spec']))
    .flatMap(({ path, value, resource }) => {
      const label = `${resource.kind} ${path.join('.').replace(/\.\d+/g, '[]')} = ${JSON.stringify(value)}`;
      if (seen.has(label) || ONLY_EXPERIMENTAL.test(label)) return [];
      const name = `mutated-${seen.add(label).size}`;
      const { apiVersion, kind, spec } = resource;
      return { name, label, text: JSON.stringify({ apiVersion, kind, metadata: { name }, spec }) };
    });
  return compare(t, cases);
});
