import assert from 'node:assert/strict';
import { renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { stringify } from 'yaml';
import { loadManifests } from '../../../operator/manifests/load.ts';
import { ManifestSource } from '../../../operator/manifests/reload.ts';
import { reviewManifests } from '../../../operator/manifests/review.ts';
import { gateway, policy, route, service } from '../../support/manifests.ts';
import { eventually } from '../../support/wait.ts';
import { folderWith } from './folder.ts';

const limit = (header) =>
  policy('RateLimitDescriptor', 'limit', 'app', {
    entries: [
      { key: 'tenant', header },
      { key: 'place', value: 'Zürich' },
    ],
    limit: { tokens: 5, per: '1s' },
    shadow: true,
  });
const RESOURCES = [gateway(), route('app'), ...service('app', 8080), limit('x-tenant')];
const yaml = (resources) => resources.map((resource) => stringify(resource)).join('---\n');
const CLEAN = yaml(RESOURCES);
const utf16 = (text) => Buffer.from(text, 'utf16le');

async function configFrom(t, content) {
  const files = typeof content === 'string' || Buffer.isBuffer(content) ? { 'all.yaml': content } : content;
  const { gateways, diagnostics } = await reviewManifests([folderWith(t, files)]);
  assert.deepEqual(diagnostics, []);
  return gateways.get('default/edge').config;
}

async function errorsIn(t, content) {
  const folder = folderWith(t, { 'a.yaml': content });
  return (await loadManifests([join(folder, 'a.yaml')])).errors.map((line) => line.replaceAll(`${folder}/`, ''));
}

const served = (resource) => ({
  ...resource,
  metadata: { ...resource.metadata, uid: '1', resourceVersion: '5', managedFields: [{ fieldsV1: { 'f:spec': {} } }] },
  status: { parents: [] },
});

const UNRELATED = [
  { apiVersion: 'apps/v1', kind: 'Deployment', metadata: { name: 'app' }, spec: { replicas: 'any' } },
  { apiVersion: 'networking.istio.io/v1', kind: 'Gateway', metadata: { name: 'edge' }, spec: { servers: [] } },
  { apiVersion: 'serving.knative.dev/v1', kind: 'Service', metadata: { name: 'app' } },
];

const VARIANTS = {
  'empty documents and comments': `# top\n---\n---\n${CLEAN.replaceAll('---\n', '...\n--- # next\n\n---\n')}---\n`,
  CRLF: CLEAN.replaceAll('\n', '\r\n'),
  'a byte-order mark on each document': `\uFEFF${CLEAN.replaceAll('---\n', '\uFEFF---\n')}`,
  'UTF-16 from PowerShell': utf16(`\uFEFF${CLEAN.replaceAll('\n', '\r\n')}`),
  'UTF-16, big-endian and unmarked': utf16(CLEAN).swap16(),
  'Latin-1 in a comment': Buffer.concat([Buffer.from('# café\n', 'latin1'), Buffer.from(CLEAN)]),
  'a JSON List': JSON.stringify({ apiVersion: 'v1', kind: 'List', items: RESOURCES }, undefined, '\t'),
  'a JSON array': JSON.stringify(RESOURCES),
  'JSON objects in a row': RESOURCES.map((resource) => `${JSON.stringify(resource, undefined, 2)}\n`).join(''),
  'JSON documents': RESOURCES.map((resource) => JSON.stringify(resource)).join('\n---\n'),
  'kubectl get -o yaml': stringify({
    apiVersion: 'v1',
    items: RESOURCES.map(served),
    kind: 'List',
    metadata: { resourceVersion: '' },
  }),
  'a typed list': yaml([
    ...RESOURCES.slice(1),
    {
      apiVersion: RESOURCES[0].apiVersion,
      kind: 'GatewayList',
      items: [{ metadata: RESOURCES[0].metadata, spec: RESOURCES[0].spec }],
    },
  ]),
  'helm template': `---\n# Source: a/empty.yaml\n---\n# Source: a/all.yaml\n${CLEAN.replaceAll('metadata:\n', 'metadata:\n  annotations:\n')}`,
  'unrelated kinds': yaml([...UNRELATED, ...RESOURCES]),
  'no namespace': CLEAN.replaceAll(/ +namespace: default\n/g, ''),
  'header names in any case': yaml(RESOURCES.with(-1, limit('X-TENANT'))),
  'YAML 1.1 booleans': CLEAN.replace('shadow: true', 'shadow: yes'),
  'anchors and merge keys': CLEAN.replace('metadata:\n  name: app\n', 'metadata:\n  name: &app app\n').replace(
    '- name: app\n',
    '- <<: { name: *app, port: 1 }\n',
  ),
  'the same resources twice': `${CLEAN}---\n${CLEAN}`,
  'a tree with other files in it': {
    'a/b/gateway.YML': yaml(RESOURCES.slice(0, 1)),
    'rest.json': JSON.stringify(RESOURCES.slice(1)),
    'empty.yaml': '',
    'values.yaml': 'replicas: 2\n',
    'Chart.yaml': 'apiVersion: v2\nname: a\nversion: 1.0.0\n',
    '.rest.yaml': '{{',
    'notes.txt': '{{',
  },
};

test('manifests as people have them mean the same as clean ones', async (t) => {
  const expected = await configFrom(t, CLEAN);
  assert.equal(
    expected.routes['HTTPRoute/default/app'].rules[0].policies.rateLimits[0].entries[1].source.value,
    'Zürich',
  );
  for (const [name, content] of Object.entries(VARIANTS)) {
    assert.notEqual(content, CLEAN, name);
    await t.test(name, async () => assert.deepEqual(await configFrom(t, content), expected));
  }
});

const CACHE =
  'apiVersion: hopgate.io/v1alpha1\nkind: CachePolicy\nmetadata: {name: a}\nspec:\n  targetRefs: [{kind: Gateway, name: a}]\n';
const bomb = Array.from({ length: 9 }, (_, level) => `l${level + 1}: &l${level + 1} [${`*l${level},`.repeat(9)}]`).join(
  '\n',
);

const REFUSED = {
  'a misspelt kind': [CACHE.replace('CachePolicy', 'CachPolicy'), /^a.yaml:2: kind: .* did you mean "CachePolicy"\?$/],
  'a misspelt group': [
    CACHE.replace('hopgate.io', 'hopgate.com'),
    /^a.yaml:1: apiVersion: must be hopgate.io\/v1alpha1/,
  ],
  'a misspelt key': [
    CACHE.replace('apiVersion', 'apiversion'),
    /^a.yaml:1: apiversion: .* did you mean "apiVersion"\?$/,
  ],
  'a field at the wrong level': [
    `${CACHE}  includeQuery: []\n`,
    /^a.yaml:6: spec.includeQuery: .* belongs under "key"/,
  ],
  'a fault in a List': [
    `kind: List\nitems:\n- ${`${CACHE}  store: local`.replaceAll('\n', '\n  ')}`,
    /^a.yaml:8: spec.store: .* did you mean "Local"\?/,
  ],
  'a fault in JSON': [
    '[\n{"apiVersion": "v1", "kind": "ConfigMap",\n"metadata": {"name": "a"},\n"data": {"b": 1}}]',
    /^a.yaml:4: data.b: .* put it in quotes/,
  ],
  'a missing separator': [CACHE + CACHE, /^a.yaml:6: has the key "apiVersion" twice/],
  'two different definitions': [
    `${CACHE}---\n${CACHE}  store: Shared\n`,
    /^a.yaml:9: .* also defined, differently, at a.yaml:1$/,
  ],
  'an unquoted format': [`${CACHE}  format: %BYTES_SENT%\n`, /^a.yaml:6: invalid YAML: .* put the value in quotes$/],
  'a no-break space': [CACHE.replace(': ', ':\u00A0'), /^a.yaml:1: invalid YAML: .* no-break space/],
  'an unrendered template': [`${CACHE}  store: {{ .Values.store }}\n`, /^a.yaml:6: .* must be rendered first$/],
  'a file cut short': [CACHE.slice(0, -10), /^a.yaml:5: invalid YAML/],
  'a file cut very short': ['apiVer', /^a.yaml:1: must be a Kubernetes resource/],
  'nothing for Hopgate': [yaml(UNRELATED), /^a.yaml: holds no Gateway/],
  'Latin-1 in a value': [Buffer.from(`${CACHE}  store: é\n`, 'latin1'), /^a.yaml:6: .* save it as UTF-8$/],
  'a binary file': [Buffer.from([0x1f, 0x8b, 8, 0, 0]), /^a.yaml: is not text/],
  'a huge file': [Buffer.alloc(16 * 2 ** 20 + 1, '#'), /^a.yaml: is larger than 16 MiB/],
  'deep YAML': [`a: ${'['.repeat(1e6)}`, /^a.yaml:1: is nested more than 100 levels deep$/],
  'deep JSON': ['['.repeat(1e5) + ']'.repeat(1e5), /^a.yaml:1: is nested more than 100 levels deep$/],
  'depth by aliases': [
    `a: &a ${'['.repeat(60)}${']'.repeat(60)}\nb: ${'['.repeat(60)}*a${']'.repeat(60)}`,
    /^a.yaml:2: is nested/,
  ],
  'an alias bomb': [`l0: &l0 a\n${bomb}`, /^a.yaml:8: its aliases stand for more than 1000000 values$/],
  'too many aliases': [`a: &a a\nb: [${'*a, '.repeat(10_001)}]`, /^a.yaml:2: has more than 10000 aliases/],
  'an alias to itself': ['a: &a [*a]', /^a.yaml:1: "\*a" names no earlier anchor/],
  "a Secret's value, unshown": [
    'apiVersion: v1\nkind: Secret\nmetadata: {name: a}\nstringData: {pin: 4711}',
    /stringData.pin: must be a string \(Secret/,
  ],
  'a control character, escaped': [`${CACHE}  "a\\nb\\u009b": 1\n`, /^a.yaml:6: spec\["a\\nb\\x9b"\]: unknown field/],
};

test('bad input gets one line that says where and why', async (t) => {
  for (const [name, [content, expected]] of Object.entries(REFUSED)) {
    await t.test(name, async () => {
      const errors = await errorsIn(t, content);
      assert.equal(errors.length, 1, errors.join('\n'));
      assert.match(errors[0], expected);
    });
  }
  assert.deepEqual((await loadManifests(['/no/such/path'])).errors, ['/no/such/path: no such file or folder']);
});

test('a broken document hides no fault of a later one', async (t) => {
  const errors = await errorsIn(t, `a: b: c\n---\n${CACHE}  store: 1\n  maxTTL: 1d\n`);
  assert.deepEqual(errors.map((line) => line.split(': ')[0]).sort(), ['a.yaml:1', 'a.yaml:8', 'a.yaml:9']);
});

async function follow(t, path, beforeFollowing = () => {}) {
  const reports = [];
  const source = new ManifestSource([path], (line) => reports.push(line));
  const applied = [(await source.read())[0]];
  beforeFollowing();
  t.after(source.follow(async ([config]) => applied.push(config)).stop);
  const port = () => applied.at(-1).backends['default/app:80'].endpoints[0].port;
  return { reports, applied, port };
}

test("a mounted ConfigMap's symlink swap is followed, even one made during start-up", async (t) => {
  const folder = folderWith(t, { '..1/all.yaml': CLEAN, '..2/all.yaml': CLEAN.replaceAll('8080', '8081') });
  symlinkSync('..1', join(folder, '..data'));
  symlinkSync('..data/all.yaml', join(folder, 'all.yaml'));
  const { applied, port, reports } = await follow(t, folder, () => {
    symlinkSync('..2', join(folder, '..data_tmp'));
    renameSync(join(folder, '..data_tmp'), join(folder, '..data'));
    rmSync(join(folder, '..1'), { recursive: true });
  });
  await eventually(() => assert.equal(port(), 8081));
  assert.deepEqual(reports, []);
  assert.deepEqual(applied[1].routes, applied[0].routes);
});

test('a broken, invalid or truncated file leaves the last good config in place', async (t) => {
  const policyText = stringify(RESOURCES.at(-1));
  const folder = folderWith(t, { 'all.yaml': yaml(RESOURCES.slice(0, -1)), 'limit.yaml': policyText });
  const { applied, reports } = await follow(t, folder);
  const versions = [
    ['spec: [', /invalid YAML/],
    [policyText.replace('1s', '1d'), /spec.limit.per/],
    ['', /is now empty/],
  ];
  for (const [text, expected] of versions) {
    writeFileSync(join(folder, 'limit.yaml'), text);
    await eventually(() => assert.match(reports.at(-1) ?? '', expected));
  }
  assert.equal(applied.length, 1);
  rmSync(join(folder, 'limit.yaml'));
  await eventually(() => assert.deepEqual(applied.at(-1).routes['HTTPRoute/default/app'].rules[0].policies, {}));
});

test('large manifests, which another process reads, give the same config', async (t) => {
  const folder = folderWith(t, { 'all.yaml': CLEAN });
  const source = new ManifestSource([folder], assert.fail);
  const [small] = await source.read();
  writeFileSync(join(folder, 'padding.yaml'), '# padding\n'.repeat(10_000));
  assert.deepEqual((await source.read())[0], JSON.parse(JSON.stringify(small)));
});
