import assert from 'node:assert/strict';
import { PassThrough } from 'node:stream';
import { test } from 'node:test';
import { eventually } from '../../../support/wait.ts';
import { redirect, redirectPolicy, startSite } from './site.ts';

test('one log line and one trace list the hops, with why the last redirect was not followed', async (t) => {
  let printed = '';
  const output = new PassThrough().on('data', (text) => {
    printed += text;
  });
  const telemetry = { output, env: { OTEL_TRACES_EXPORTER: 'console' } };
  const more = [redirectPolicy('files', { follow: {} })];
  const site = await startSite(t, { follow: {} }, { more, accessLog: true, telemetry });
  site.app.handle = site.store.handle = redirect('/files/a');
  await site.send('/first?old');
  await eventually(() => assert.match(printed, /hop default\/files .*via=follow.*refused=too_many_redirects/));

  const lines = printed.match(/^{.*/gm).map((line) => JSON.parse(line));
  assert.equal(lines.length, 1);
  assert.match(lines[0].path, /^\/first/);
  assert.deepEqual(
    lines[0].hops.map((hop) => [hop.route, hop.via, hop.status, hop.redirect_refused]),
    [
      ['default/app', 'client', 302, undefined],
      ['default/files', 'follow', 302, 'too_many_redirects'],
    ],
  );
  assert.equal(printed.match(/─ hop /g).length, 2);
  assert.equal(site.counted({ kind: 'follow', outcome: 'passed_through', reason: 'too_many_redirects' }), 1);
});

test('a route whose policy is invalid answers 500', async (t) => {
  const site = await startSite(t, { maxRedirects: 0 }, { allowProblems: true });
  assert.equal((await site.send('/')).status, 500);
  assert.equal((await site.send('/files')).status, 200);
  assert.equal(site.app.requests.length, 0);
});
