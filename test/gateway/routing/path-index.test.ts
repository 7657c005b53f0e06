import assert from 'node:assert/strict';
import { test } from 'node:test';
import { hashOfPath } from '../../../gateway/routing/candidate.ts';
import { compileRouter } from '../../../gateway/routing/router.ts';
import { exact, gatewayConfig, prefix, recordingFeatures, request, routeConfig, rule } from './fixtures.ts';

function routerFor(kind, paths) {
  const routes = paths.map((path) => routeConfig(path, rule(kind(path))));
  const router = compileRouter(gatewayConfig(routes), recordingFeatures());
  return (path) => router.match(80, request(path))?.route.config.name;
}

/** Two paths of one length with one hash. The seed differs from process to process, and a pair turns up among about 40,000. */
function collision() {
  const seen = new Map();
  for (let i = 1e8; ; i++) {
    const path = `/${i}`;
    const hash = hashOfPath(path, path.length);
    if (seen.has(hash)) return [seen.get(hash), path];
    seen.set(hash, path);
  }
}

for (const [name, kind] of Object.entries({ exact, prefix })) {
  test(`${name} paths with one hash are not taken for each other`, () => {
    const pair = collision();
    assert.deepEqual(pair.map(routerFor(kind, pair)), pair);
    assert.deepEqual(pair.map(routerFor(kind, [pair[0]])), [pair[0], undefined]);
  });

  test(`however full the table, every ${name} path is found and no other`, () => {
    for (const count of [1, 2, 3, 5, 21, 42, 1365]) {
      const paths = Array.from({ length: count * 2 }, (_, i) => `/${i % 7}/${i}`);
      const filed = paths.filter((_, i) => i % 2 === 1);
      assert.deepEqual(
        paths.map(routerFor(kind, filed)),
        paths.map((path, i) => (i % 2 === 1 ? path : undefined)),
      );
    }
  });
}

test('an exact match has no prefix to replace', () => {
  const router = compileRouter(gatewayConfig([routeConfig('a', rule(exact('/a')))]), recordingFeatures());
  assert.equal(router.match(80, request('/a')).prefix, '');
});
