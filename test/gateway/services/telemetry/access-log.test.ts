import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { Writable } from 'node:stream';
import { test } from 'node:test';
import { LineWriter, MAX_UNWRITTEN } from '../../../../gateway/services/telemetry/line-writer.ts';
import { redactQuery, redactUrl } from '../../../../gateway/services/telemetry/redact.ts';
import { eventually } from '../../../support/wait.ts';
import { startCollector } from './collector.ts';
import { capture, startStory } from './story.ts';

async function logged(t, env = {}, options = {}) {
  const output = capture();
  const story = await startStory(t, { accessLog: true, telemetry: { output, env }, ...options });
  return { ...story, output, line: () => eventually(() => output.lines()[0] ?? false) };
}

test('a request of two hops is one JSON line, with its trace id', async (t) => {
  const collector = await startCollector(t);
  const { gateway, app, store, send, output } = await logged(t, {}, { otlp: collector.url });
  const before = Date.now() - 5;
  await send('/download/a?sig=hunter2&page=2', { headers: { host: 'shop.test', 'user-agent': 'say "hi"\\' } });
  await gateway.close(30_000);
  await eventually(() => output.lines().length === 1);
  const { time, duration_ms, ...entry } = JSON.parse(output.text);
  assert.ok(Date.parse(time) >= before && Date.parse(time) <= Date.now() && duration_ms > 0);
  assert.deepEqual(entry, {
    client: '127.0.0.1',
    method: 'GET',
    scheme: 'http',
    host: 'shop.test',
    path: '/download/a?sig=REDACTED&page=2',
    protocol: 'HTTP/1.1',
    status: 200,
    ending: 'complete',
    bytes_received: 0,
    bytes_sent: 8,
    charges: [{ descriptor: 'default/bytes', bucket: '!', cost: 8 }],
    user_agent: 'say "hi"\\',
    request_id: app.requests[0].headers['x-request-id'],
    trace_id: (await collector.tree()).traceId,
    sampled: true,
    hops: [
      { route: 'default/app', rule: '0', via: 'client', status: 200, upstream: `127.0.0.1:${app.port}` },
      {
        route: 'default/store',
        rule: '0',
        via: 'handoff',
        status: 200,
        upstream: `127.0.0.1:${store.port}`,
        cache: 'miss',
      },
    ],
  });
});

test('a request that cannot be parsed is logged with its cause', async (t) => {
  const { port, line } = await logged(t);
  await once(connect(port(), '127.0.0.1').end('GET /a b c\r\n\r\n').resume(), 'close');
  const { status, cause, hops } = JSON.parse(await line());
  assert.deepEqual({ status, cause, hops }, { status: 400, cause: 'bad_request', hops: [] });
});

test('a custom format escapes values, hides secrets and marks what is missing', async (t) => {
  const format =
    '%REQ(:METHOD)% %REQ(:path)% %RESPONSE_CODE% %BYTES_SENT% %ROUTE_NAME% "%REQ(User-Agent)%" %REQ(x-none)% 100%% ' +
    '%REQ(x-none?Authorization)% %REQ(cookie)% %REQ(x-api-key)% %REQ(referer)% %REQ(:authority)%';
  const { send, line } = await logged(t, { HOPGATE_ACCESS_LOG_FORMAT: format });
  const secrets = { authorization: 'Bearer x', cookie: 'a=x', 'x-api-key': 'x', referer: 'https://a.test/?code=x' };
  await send('/download/a?token=x', { headers: { host: 'shop.test', 'user-agent': 'a" "b', ...secrets } });
  assert.equal(
    await line(),
    'GET /download/a?token=REDACTED 200 8 default/store "a\\" \\"b" - 100% ' +
      'REDACTED REDACTED REDACTED https://a.test/?code=REDACTED shop.test',
  );
});

test('a custom format can give the cause of a failure', async (t) => {
  const { port, line } = await logged(t, { HOPGATE_ACCESS_LOG_FORMAT: '%RESPONSE_CODE% %RESPONSE_CODE_DETAILS%' });
  await once(connect(port(), '127.0.0.1').end('GET /a b c\r\n\r\n').resume(), 'close');
  assert.equal(await line(), '400 bad_request');
});

test('a faulty format is refused with the reason', async (t) => {
  for (const [format, message] of [
    ['%NOPE%', /HOPGATE_ACCESS_LOG_FORMAT: %NOPE% is not an operator; there are REQ, /],
    ['%REQ%', /%REQ% needs a name/],
    ['%DURATION(ms)%', /%DURATION% takes no argument/],
    ['50% done', /the % at character 3 starts no operator/],
  ]) {
    await assert.rejects(logged(t, { HOPGATE_ACCESS_LOG_FORMAT: format }), message);
  }
});

test('a reader that stalls costs bounded memory, and later gets whole lines in order', async () => {
  const writes = [];
  const stalled = [];
  const output = new Writable({
    write(chunk, _encoding, done) {
      if (writes.push(chunk) === 1) stalled.push(done);
      else done();
    },
  });
  const dropped = { value: 0 };
  const writer = new LineWriter(output, dropped);
  const lines = Array.from({ length: 10_000 }, (_, i) => `${String(i).padEnd(997)}é\n`);
  const kept = Math.floor(MAX_UNWRITTEN / 1000);
  for (const line of lines) writer.write(line);
  assert.equal(dropped.value, lines.length - kept);

  (await eventually(() => stalled[0] ?? false))();
  await eventually(() => writes.length === Math.ceil(kept / 4));
  assert.ok(writes.every((chunk) => chunk.length <= 4096 && chunk.at(-1) === 0x0a));
  assert.equal(writes.join(''), lines.slice(0, kept).join(''));
  writer.write(`${'long'.repeat(2000)}\n`);
  await eventually(() => writes.at(-1).length === 8001);
});

test('a reader that goes away stops no request', async (t) => {
  const output = new Writable({ write: (_chunk, _encoding, done) => done(new Error('EPIPE')) });
  const { send, metric } = await startStory(t, { accessLog: true, telemetry: { output } });
  await eventually(async () => {
    assert.equal((await send('/download/a')).status, 200);
    return metric('hopgate_access_log_dropped_total') > 0;
  });
});

test('parameters that may grant access are redacted, in any spelling', () => {
  const secret =
    'X-Amz-Signature X-Amz-Credential X-Amz-Security-Token AWSAccessKeyId Signature sig X-Goog-Signature GoogleAccessId ' +
    'Policy Key-Pair-Id hdnts md5 access_token id_token code client_secret api_key apiKey key password Authorization ' +
    'auth jwt SAMLResponse sessionid %73ig SIG';
  for (const name of secret.split(' ')) assert.equal(redactQuery(`?a=1&${name}=x=&b`), `?a=1&${name}=REDACTED&b`);
  const harmless = '?page=2&author=me&keyword=token&design=1&zipcode=1&X-Amz-Expires=60&flag&q=%ZZ';
  assert.equal(redactQuery(harmless), harmless);
});

test('a value that holds a signed URL is redacted whole', () => {
  for (const value of ['/a?sig=x', '%2Fa%3Fsig%3Dx', '%252Fa%253Fsig%253Dx', '1;token=x']) {
    assert.equal(redactQuery(`next=${value}`), 'next=REDACTED');
  }
});

test('a long query is cut, also in the middle of a secret', () => {
  const padding = `a=${'b'.repeat(2030)}`;
  assert.equal(redactQuery(`${padding}&token=${'x'.repeat(100)}&c=d`), `${padding}&token=REDACTED`);
});

test('more names can be added, or all', () => {
  assert.equal(redactQuery('?Email=a&page=2', new Set(['email'])), '?Email=REDACTED&page=2');
  assert.equal(redactQuery('?Email=a&page=2', new Set(['*'])), '?Email=REDACTED&page=REDACTED');
});

test('a URL loses its user, password and secret parameters', () => {
  assert.equal(
    redactUrl('https://me:pw@a.test/@x?sig=1&b=2#access_token=3'),
    'https://REDACTED:REDACTED@a.test/@x?sig=REDACTED&b=2#access_token=REDACTED',
  );
});
