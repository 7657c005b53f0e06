import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { test } from 'node:test';
import { loadManifests } from '../../operator/manifests/load.ts';
import { send } from '../support/http.ts';
import { freePort } from '../support/ports.ts';
import { eventually } from '../support/wait.ts';
import { example, paste, startExample } from './shell.ts';

test('npm start steps round a busy port, its curl lines show what it says, and Ctrl-C stops it all', async (t) => {
  const busy = await freePort();
  const squatter = createServer().listen(busy, '127.0.0.1');
  await once(squatter, 'listening');
  t.after(() => squatter.close());
  const demo = startExample(t, 'downloads/start.ts', { PORT: busy, ADMIN_PORT: await freePort() });
  await eventually(() => demo.output.includes('Ctrl-C') || demo.child.exitCode !== null, { timeout: 120_000 });
  assert.match(demo.output, /Ctrl-C stops everything/);
  assert.match(demo.output, new RegExp(`Port ${busy} is not free`));

  const lines = demo.output.match(/^ +curl .*/gm);
  const shown = [];
  for (const line of lines) shown.push(await paste(line));
  assert.deepEqual(
    shown.map((text) => text.split(' ')[1]),
    ['200', '200', '404', '200', '429', '206', '206'],
  );
  assert.match(shown[0], /^content-disposition: attachment; filename="acme-report.csv"/im);
  assert.match(shown[0], /^content-length: 409600/im);
  assert.doesNotMatch(shown[0], /^cache-status: .*hit|\/private/im);
  assert.match(shown[1], /^cache-status: hopgate; ?hit/im);
  assert.match(shown[4], /^retry-after: \d+/im);
  assert.match(shown[6], /^cache-status: hopgate; hit.*^content-range: bytes 3000000000-3000999999\/3221225472/ims);
  const tree =
    /^GET \/downloads\/report.csv +200.*\n├─ hop default\/app.*\n│.*\n[├└]─ hop default\/store.*via=handoff/m;
  await eventually(() => assert.match(demo.output, tree));

  // A reader who opens the status page only now still finds every request.
  const statusPage = /status page, (http:\S+\/)/.exec(demo.output)[1];
  assert.match(await (await fetch(statusPage)).text(), /<title>Hopgate/);
  await eventually(async () => {
    const { requests } = await (await fetch(`${statusPage}status`)).json();
    assert.deepEqual(requests.map(({ status }) => status).sort(), [200, 200, 200, 206, 206, 404, 429]);
    assert.deepEqual(requests.at(-1).routes, ['default/app', 'default/store']);
  });

  const port = Number(/:(\d+)\/downloads/.exec(lines[0])[1]);
  const asking = (headers) => send(port, '/downloads/hello.txt', { headers });
  assert.equal((await asking({})).status, 401);
  assert.equal((await asking({ Authorization: 'Bearer acme-key', 'X-Tenant': 'globex' })).status, 429);
  assert.equal((await asking({ Authorization: 'Bearer globex-key' })).text, 'Hello from private storage\n');

  const headers = { Authorization: 'Bearer globex-key', Range: `bytes=${45_777 * 65_536}-${45_777 * 65_536 + 11}` };
  const frame = await send(port, '/downloads/film.bin', { headers });
  assert.deepEqual([frame.text, /hit/.test(frame.headers['cache-status'])], ['frame 45777\n', true]);

  const [list, reset] = demo.output.match(/^ +npm run .*/gm);
  assert.match(await paste(list), /^acme +1228800 +1228800 +0\nglobex +27 /m);
  await paste(reset);
  assert.equal((await asking({ Authorization: 'Bearer acme-key' })).status, 200);

  // A terminal signals the whole process group. The children share the pipes, so `closed` says that they are gone too.
  process.kill(-demo.child.pid, 'SIGINT');
  assert.deepEqual(await demo.closed, [0, null]);
  assert.doesNotMatch(demo.output, /stopped \(/);
});

test('npm start names a port that is no number', async (t) => {
  const demo = startExample(t, 'downloads/start.ts', { PORT: 'http' });
  assert.deepEqual(await demo.closed, [1, null]);
  assert.equal(demo.output, 'PORT must be a port number, not "http".\n');
});

test('the whole folder loads: local/ and cluster/ agree on the Services', async () => {
  assert.deepEqual((await loadManifests([example('downloads')])).errors, []);
});
