import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import fc from 'fast-check';
import { startBackend } from '../../../support/http.ts';
import { policy, route, service } from '../../../support/manifests.ts';
import { outcome } from '../access/site.ts';
import { answer } from '../redirect/site.ts';
import { KEYS, signerOf, startSigning } from './site.ts';

const WRITES = { methods: ['GET', 'HEAD', 'PUT', 'DELETE'] };
const rewrite = (urlRewrite) => ({ filters: [{ type: 'URLRewrite', urlRewrite }] });

/** An app at /app that hands off to what the header X-Target says, and a store that only it can reach. */
async function startHandingOff(t, more = []) {
  const app = await startBackend(t, ({ headers }, response) =>
    response.writeHead(200, { 'X-Accel-Redirect': headers['x-target'], 'X-Amz-Request-Payer': 'requester' }).end(),
  );
  const handoff = { handoff: {}, copyToRequest: ['X-Amz-Request-Payer'] };
  const resources = [
    service('app', app.port),
    route('app', { path: '/app' }),
    policy('InternalRedirectPolicy', 'app', 'app', handoff),
  ];
  const site = await startSigning(t, { rule: { path: '/bucket', internal: true }, more: [resources, more] });
  const withTarget = (target, headers) => ({ headers: { 'X-Target': target, ...headers } });
  return {
    ...site,
    handOff: (...request) => site.send('/app', withTarget(...request)),
    begin: (...request) => site.open('/app', withTarget(...request)),
  };
}

test("the store gets the object's name, the conditions and a signature, and nothing else of the client's", async (t) => {
  const site = await startSigning(t, { keys: { ...KEYS, AWS_SESSION_TOKEN: 'token\n' } });
  const headers = {
    Host: 'other-bucket.store.test',
    Range: 'bytes=1-2',
    'If-None-Match': '"a"',
    Authorization: 'Bearer mine',
    Cookie: 'a=1',
    'X-Amz-Date': '20200101T000000Z',
    'X-Amz-Copy-Source': '/secret/a',
    'X-Goog-Copy-Source': '/secret/a',
    'X-HTTP-Method-Override': 'DELETE',
  };
  assert.equal((await site.send('/bucket/a?acl&list-type=2&X-Amz-Signature=1', { headers })).text, 'stored');
  const seen = site.store.last();
  assert.equal(signerOf(seen), 'AKIAFIRST');
  assert.equal(seen.url, '/bucket/a');
  const { authorization, 'x-amz-date': _, ...rest } = seen.headers;
  assert.match(authorization, /\/eu-west-1\/s3\/aws4_request/);
  assert.deepEqual(rest, {
    host: `localhost:${site.store.port}`,
    range: 'bytes=1-2',
    'if-none-match': '"a"',
    'x-amz-content-sha256': 'UNSIGNED-PAYLOAD',
    'x-amz-security-token': 'token',
  });
});

test('what names no object, or could name another, is not signed', async (t) => {
  const site = await startSigning(t, { signing: WRITES });
  const paths = ['/', '/bucket', '/bucket/', '/bucket//', '/bucket/.', '/bucket/a/..', '/bucket/%2e', '/bucket/dir/'];
  const escaped = ['/bucket%2F', '/bucket/%2F', '/bucket/a%2fb', '/bucket/..%2Fother/a', '/bucket/\\', '/bucket/a%5Cb'];
  for (const path of [...paths, ...escaped, '/bucket?list-type=2', '/bucket/a?versionId=1', '/bucket/a?%76ersionId'])
    assert.equal(outcome(await site.send(path)), '403 not_signed', path);
  for (const method of ['PUT', 'DELETE'])
    for (const path of ['/bucket', '/bucket/a?acl', '/bucket/a?tagging', '/bucket/a?partNumber=1&uploadId=1'])
      assert.equal(outcome(await site.send(path, { method })), '403 not_signed', path);
  const framed = { method: 'PUT', headers: { 'Content-Encoding': 'aws-chunked' }, body: '0\r\n' };
  assert.equal(outcome(await site.send('/bucket/a', framed)), '403 not_signed');

  await site.edit({ signing: {} });
  for (const method of ['PUT', 'POST', 'DELETE', 'OPTIONS', 'TRACE']) {
    const response = await site.send('/bucket/a', { method });
    assert.deepEqual([outcome(response), response.headers.allow], ['405 method_not_signed', 'GET, HEAD']);
  }
  assert.deepEqual(site.store.requests, []);
});

test('a path of one segment is a key only where the host names the bucket', async (t) => {
  const site = await startSigning(t);
  const hosts = {
    'my.bucket.s3.eu-west-1.amazonaws.com': 200,
    'bucket.s3.amazonaws.com': 200,
    's3.eu-west-1.amazonaws.com': 403,
    'bucket.vpce-1a2b.s3.eu-west-1.vpce.amazonaws.com': 403,
    'minio.s3.example.com': 403,
  };
  for (const [hostname, status] of Object.entries(hosts)) {
    await site.edit({ rule: rewrite({ hostname }) });
    assert.equal((await site.send('/a')).status, status, hostname);
  }
  await site.edit({ rule: rewrite({ hostname: 'bucket.store.test' }), signing: { bucketInHost: true } });
  assert.equal((await site.send('/')).status, 403);
  assert.equal((await site.send('/a')).status, 200);
  assert.deepEqual([site.store.last().headers.host, signerOf(site.store.last())], ['bucket.store.test', 'AKIAFIRST']);
});

test("whatever a client spells, what is signed lies under its route's prefix", async (t) => {
  const path = { type: 'ReplacePrefixMatch', replacePrefixMatch: '/bucket/public' };
  const site = await startSigning(t, { rule: { path: '/files', ...rewrite({ path }) } });
  const parts = fc.constantFrom(...'/ / . .. %2e %2F %5c \\ %25 2e 2F ; %3B %3F ? acl a + %23'.split(' '));
  for (const tail of fc.sample(fc.array(parts, { maxLength: 6 }), { seed: 1, numRuns: 400 }))
    await site.send(`/files/${tail.join('')}`);
  assert.ok(site.store.requests.length > 50);
  for (const seen of site.store.requests) {
    assert.equal(signerOf(seen), 'AKIAFIRST', seen.url);
    assert.match(seen.url, /^\/bucket\/public(\/[\w.~%-]+)*$/);
    assert.doesNotMatch(decodeURIComponent(seen.url), /[/\\]\.{0,2}([/\\]|$)/);
  }
});

test('a hand-off may name any key, and give the x-amz headers that its policy copies', async (t) => {
  const site = await startHandingOff(t);
  const spellings = {
    "/bucket/a b+c&d=e;f'(1)*!.txt": '/bucket/a%20b%2Bc%26d%3De%3Bf%27%281%29%2A%21.txt',
    '/bucket/100% #1%3F': '/bucket/100%25%20%231%3F',
    '/bucket/caf\xc3\xa9%7e': '/bucket/caf%C3%A9~',
    '/bucket/a//b%2Fc': '/bucket/a//b/c',
  };
  for (const [target, url] of Object.entries(spellings)) {
    assert.equal((await site.handOff(target, { 'X-Amz-Request-Payer': 'forged' })).text, 'stored');
    const seen = site.store.last();
    assert.deepEqual([seen.url, signerOf(seen), seen.headers['x-amz-request-payer']], [url, 'AKIAFIRST', 'requester']);
  }
  for (const target of ['/bucket/', '/bucket/%2F', '/bucket/%5C', '/bucket/%2F.'])
    assert.equal(outcome(await site.handOff(target)), '403 not_signed', target);
});

test("an upload streams with the route's x-amz headers, and none of the client's", async (t) => {
  const requestHeaderModifier = {
    set: [{ name: 'X-Amz-Meta-By', value: 'café' }],
    add: [{ name: 'X-Amz-Acl', value: 'private' }],
  };
  const filters = [{ type: 'RequestHeaderModifier', requestHeaderModifier }];
  const site = await startSigning(t, { signing: WRITES, rule: { filters } });
  const bytes = randomBytes(2_000_000);
  const headers = { 'Content-Type': 'a/b', 'X-Amz-Acl': 'public-read', Trailer: 'X-Amz-Tagging' };
  const pipe = (request) => {
    request.write(bytes);
    request.addTrailers({ 'X-Amz-Tagging': 'a=1' });
    request.end();
  };
  assert.equal((await site.send('/bucket/a', { method: 'PUT', headers, body: { pipe } })).text, 'stored');
  const seen = site.store.last();
  assert.ok(bytes.equals(Buffer.concat(seen.chunks)));
  assert.deepEqual(
    [signerOf(seen), seen.headers['x-amz-acl'], seen.headers['content-type'], seen.message.trailers],
    ['AKIAFIRST', 'private', 'a/b', {}],
  );
});

test("the store's errors and redirects name nothing, and are retried by their status", async (t) => {
  const site = await startSigning(t, { rule: { retry: { codes: [503], attempts: 1, backoff: '1ms' } } });
  const page = '<Error><Code>SomeCode</Code><Key>private-key</Key><AWSAccessKeyId>AKIAFIRST</AWSAccessKeyId></Error>';
  const headers = { Location: 'http://private-bucket.test/', 'X-Amz-Error-Detail-Key': 'private-key' };
  for (const [sent, status] of [
    [301, 502],
    [307, 502],
    [400, 400],
    [403, 403],
    [404, 404],
    [503, 503],
  ]) {
    site.store.handle = answer(sent, headers, page);
    for (const method of ['GET', 'HEAD']) {
      const response = await site.send('/bucket/a', { method });
      assert.equal(response.status, status);
      assert.equal(response.text, method === 'GET' ? `The backend answered ${sent} (SomeCode)\n` : '');
      assert.doesNotMatch(response.rawHeaders.join(), /private|amz/i);
    }
  }
  assert.deepEqual(site.store.requests.map(signerOf), Array(14).fill('AKIAFIRST'));

  site.store.handle = answer(416, { 'Content-Range': 'bytes */3' }, 'private-key'.repeat(10_000));
  const unsatisfiable = await site.send('/bucket/a');
  assert.deepEqual(
    [unsatisfiable.headers['content-range'], unsatisfiable.text],
    ['bytes */3', 'The backend answered 416\n'],
  );
  site.store.handle = answer(200, { 'X-Amz-Meta-A': '1', 'X-Amz-Server-Side-Encryption-Aws-Kms-Key-Id': 'private' });
  const names = Object.keys((await site.send('/bucket/a')).headers).filter((name) => name.includes('amz'));
  assert.deepEqual(names, ['x-amz-meta-a']);
});

test('a handed-off download is cached for all callers, and new keys sign the next request', async (t) => {
  const site = await startHandingOff(t, policy('CachePolicy', 'store', 'store', { defaultTTL: '1h' }));
  await site.handOff('/bucket/a', { Authorization: 'Bearer ann' });
  await site.edit({ keys: { AWS_ACCESS_KEY_ID: 'AKIANEXT\r\n', AWS_SECRET_ACCESS_KEY: 'secret-of-AKIANEXT\n' } });
  assert.match((await site.handOff('/bucket/a', { Authorization: 'Bearer bob' })).headers['cache-status'], /hit/);
  await site.handOff('/bucket/b');
  assert.deepEqual(site.store.requests.map(signerOf), ['AKIAFIRST', 'AKIANEXT']);
});

test('a request under way is signed with the keys of the moment', async (t) => {
  const site = await startSigning(t, { rule: { retry: { codes: [503], attempts: 1, backoff: '1ms' } } });
  site.store.handle = async (_request, response) => {
    site.store.handle = answer(200);
    await site.edit({ keys: { AWS_ACCESS_KEY_ID: 'AKIANEXT', AWS_SECRET_ACCESS_KEY: 'secret-of-AKIANEXT' } });
    response.writeHead(503).end();
  };
  assert.equal((await site.send('/bucket/a')).status, 200);
  assert.deepEqual(site.store.requests.map(signerOf), ['AKIAFIRST', 'AKIANEXT']);
});

test('for another service the query and the body are signed too', async (t) => {
  const site = await startSigning(t, { signing: { service: 'bedrock' } });
  const body = randomBytes(300_000);
  const headers = { Accept: 'a/b', 'X-Amz-Target': 'Delete', Authorization: 'Bearer mine' };
  const target = '/model/arn%3Aa%2Fb:0/invoke?b=x+y&a=%2B*&__proto__=1&a';
  await site.send(target, { method: 'POST', headers, body: Readable.from([body]) });
  const seen = site.store.last();
  assert.equal(seen.url, '/model/arn%3Aa%2Fb:0/invoke?b=x%20y&a=%2B*&__proto__=1&a=');
  assert.deepEqual(
    [signerOf(seen), seen.headers.accept, seen.headers['x-amz-target']],
    ['AKIAFIRST', 'a/b', undefined],
  );
  assert.equal(seen.headers['x-amz-content-sha256'], createHash('sha256').update(body).digest('hex'));
  assert.ok(body.equals(Buffer.concat(seen.chunks)));

  for (const path of ['/a?x-amz-date=1', '/a/..%2Fb']) assert.equal(outcome(await site.send(path)), '403 not_signed');
  site.store.handle = answer(400, {}, 'the prompt is too long');
  assert.equal((await site.send('/a')).text, 'the prompt is too long');
  site.store.handle = answer(403, {}, 'the canonical request was x-amz-security-token:...');
  assert.equal((await site.send('/a')).text, 'The backend answered 403\n');
});
