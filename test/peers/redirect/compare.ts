import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { answer, startScripted } from '../../gateway/filters/redirect/site.ts';
import { send } from '../../support/http.ts';

const TO_CLIENT = 'location set-cookie content-disposition cache-control expires etag accept-ranges x-custom';
const TO_BACKEND = 'host authorization cookie range if-none-match x-user x-added';

/** The first cells of the table under that heading of the manual, where the row also gives a reason. */
function listedDifferences(heading) {
  const manual = readFileSync(new URL('../../../docs/reference/migrating.md', import.meta.url), 'utf8');
  const section = manual.split(/^#+ /m).find((text) => text.startsWith(`${heading}\n`));
  const rows = section.split('\n').filter((line) => line.startsWith('|'));
  const cells = rows.slice(2).map((row) => row.split('|').map((cell) => cell.trim()));
  return cells.filter(([, , , , reason]) => reason).map(([, name]) => name);
}

/** What the client and the last backend saw. `script` maps a path to its handler; other paths answer 200. */
async function observe(port, backend, { path = '/app', request = {}, script = {}, alsoSee = [] }) {
  backend.requests.length = 0;
  backend.handle = (incoming, response) =>
    (script[incoming.url.split('?')[0]] ?? answer(200, { 'Cache-Control': 'private' }, 'stored'))(incoming, response);
  const headers = { Host: 'app.test', ...request.headers };
  const response = await send(port, path, { ...request, headers, body: request.upload?.() ?? request.body });
  const last = backend.last();
  const pick = (names, from, prefix) => names.map((name) => [prefix + name, from?.[name]]);
  return {
    status: response.status,
    // Each proxy words its own error pages.
    body: response.status < 400 ? response.text : undefined,
    type: response.status < 400 ? response.headers['content-type'] : undefined,
    hops: backend.requests.length,
    sent: last && `${last.method} ${last.url}`,
    'sent body': last?.text,
    ...Object.fromEntries(pick(TO_CLIENT.split(' '), response.headers, '')),
    ...Object.fromEntries(pick([...TO_BACKEND.split(' '), ...alsoSee], last?.headers, 'sent ')),
    ...(response.headers['proxy-status'] && { 'cache-control': undefined }),
  };
}

/**
 * Sends each case through both proxies. All that is observed must be equal, and include `both`. A case that `differs`
 * names a row of the manual instead, and pins the fields that differ as `[ours, theirs]`.
 */
export async function compare(t, start, heading, cases) {
  const backend = await startScripted(t, answer(200));
  const ports = await start(t, backend.port);
  for (const example of cases) {
    await t.test(example.name ?? example.differs, async () => {
      const ours = await observe(ports.ours, backend, example);
      const theirs = await observe(ports.theirs, backend, example);
      if (example.differs === undefined) {
        assert.deepEqual(ours, theirs);
        assert.partialDeepStrictEqual(ours, example.both);
        return;
      }
      const unequal = Object.keys(ours).filter((field) => !isDeepStrictEqual(ours[field], theirs[field]));
      assert.deepEqual(Object.fromEntries(unequal.map((field) => [field, [ours[field], theirs[field]]])), example.by);
    });
  }
  await t.test('the manual lists these differences, each with a reason, and no others', () => {
    const shown = new Set(cases.map(({ differs }) => differs).filter(Boolean));
    assert.deepEqual(listedDifferences(heading).sort(), [...shown].sort());
  });
}
