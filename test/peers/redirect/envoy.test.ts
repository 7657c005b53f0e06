import { PassThrough } from 'node:stream';
import { test } from 'node:test';
import { answer, redirect } from '../../gateway/filters/redirect/site.ts';
import { compare } from './compare.ts';
import { BODY_LIMIT, startBesideEnvoy } from './peers.ts';

const FILE = 'http://app.test/files/a';
const post = (body = 'payload') => ({ method: 'POST', body, headers: { 'Content-Type': 'a/b' } });
const credentials = { headers: { Authorization: 'k', Cookie: 'a=1' } };
const followed = { status: 200, hops: 2 };
const askAgain = { 'cache-control': ['private, no-cache', 'private'] };
const passedOn = { status: 302, hops: 1 };
/** A case in which the backend at `path` redirects. */
const from = (path, ...to) => ({ path, script: { [path]: redirect(...to) } });

const EQUAL = [
  ...[301, 302, 303, 307, 308].flatMap((status) => [
    { name: `GET, ${status}`, ...from('/app', FILE, status), both: { ...followed, sent: 'GET /files/a' } },
    { name: `HEAD, ${status}`, ...from('/app', FILE, status), request: { method: 'HEAD' }, both: followed },
    {
      name: `POST, ${status}`,
      ...from('/app', FILE, status),
      request: post(),
      both: { ...followed, 'sent body': status === 303 ? '' : 'payload' },
    },
  ]),
  {
    name: 'host, port and signed query are taken, and the fragment and old query are not',
    ...from('/app', 'http://user@b.test:81/files/a%2Fb?sig=a%2fb+c#part'),
    path: '/app?old=1',
    alsoSee: ['x-envoy-original-url'],
    both: { sent: 'GET /files/a%2Fb?sig=a%2fb+c', 'sent x-envoy-original-url': 'http://app.test/app?old=1' },
  },
  { name: 'an unlisted status', ...from('/defaults', FILE, 307), both: { status: 307, hops: 1 } },
  { name: 'a route without a policy', ...from('/files', FILE), both: passedOn },
  { name: 'no Location', script: { '/app': answer(302) }, both: passedOn },
  { name: 'no route', ...from('/app', 'http://app.test/nowhere#part'), both: passedOn },
  { name: 'another scheme', ...from('/app', 'https://app.test/files/a'), both: passedOn },
  { name: 'another scheme, allowed', ...from('/crossing', 'https://app.test/files/a'), both: followed },
  { name: 'a listed route', ...from('/listed', FILE), both: followed },
  { name: 'an unlisted route', ...from('/listed', 'http://app.test/app'), both: passedOn },
  { name: 'a loop', ...from('/app', 'http://app.test/app'), both: { status: 302, hops: 4 } },
  {
    name: 'the next route inherits the count',
    script: { '/app': redirect('http://app.test/defaults'), '/defaults': redirect(FILE) },
    both: { status: 302, hops: 2 },
  },
  { name: 'a body of the limit', ...from('/app', FILE), request: post('x'.repeat(BODY_LIMIT)), both: followed },
  { name: 'a body over the limit', ...from('/app', FILE), request: post('x'.repeat(BODY_LIMIT + 1)), both: passedOn },
  {
    name: 'credentials on one origin',
    ...from('/app', FILE, 302, { 'Cache-Control': 'private' }),
    request: credentials,
    both: { 'sent cookie': 'a=1' },
  },
  { name: 'a copied header', ...from('/app', FILE, 302, { 'X-User': 'ann' }), both: { 'sent x-user': 'ann' } },
  {
    name: 'a header to copy that the response lacks',
    ...from('/app', FILE),
    request: { headers: { 'X-User': 'forged' } },
    both: { ...followed, 'sent x-user': undefined },
  },
];

/** The fields that differ where only one of the two follows. `sent` is `[ours, theirs]`. */
function onlyOneFollows(who, location, sent, status = 302) {
  const pair = (following, passing) => (who === 'ours' ? [following, passing] : [passing, following]);
  return {
    status: pair(200, status),
    body: pair('stored', 'first body'),
    hops: pair(2, 1),
    location: pair(undefined, location),
    'cache-control': pair('private', undefined),
    sent,
  };
}

/** The upload ends only once a second hop has begun, or never. */
function midUpload() {
  const uploads = [];
  return {
    request: {
      method: 'PUT',
      upload() {
        uploads.push(new PassThrough());
        uploads.at(-1).write('a');
        return uploads.at(-1);
      },
    },
    script: {
      '/app': (request, response) =>
        request.once('data', () => response.writeHead(307, { Location: FILE }).end('first body')),
      '/files/a': (request, response) => {
        uploads.at(-1).end('b');
        answer(200, { 'Cache-Control': 'private' }, 'stored')(request, response);
      },
    },
  };
}

const DIFFERENT = [
  {
    differs: 'Relative `Location`',
    ...from('/app', '/files/a'),
    by: onlyOneFollows('ours', '/files/a', ['GET /files/a', 'GET /app']),
  },
  {
    differs: 'POST answered with 301 or 302',
    ...from('/defaults', FILE),
    request: post(),
    by: { sent: ['GET /files/a', 'POST /files/a'], 'sent body': ['', 'payload'] },
  },
  {
    differs: '`Content-Type` after a 303',
    ...from('/app', FILE, 303),
    request: post(),
    alsoSee: ['content-type'],
    by: { 'sent content-type': [undefined, 'a/b'] },
  },
  {
    differs: '303 after a body over the limit',
    ...from('/app', FILE, 303),
    request: post('x'.repeat(BODY_LIMIT + 1)),
    by: { ...onlyOneFollows('ours', FILE, ['GET /files/a', 'POST /app'], 303), 'sent body': ['', 'x'.repeat(1025)] },
  },
  {
    differs: 'Redirect in mid-upload',
    ...midUpload(),
    by: { ...onlyOneFollows('ours', FILE, ['PUT /files/a', 'PUT /app'], 307), 'sent body': ['ab', 'a'] },
  },
  {
    differs: 'Credentials for another origin',
    ...from('/app', 'http://b.test/files/a'),
    request: credentials,
    by: { 'sent authorization': [undefined, 'k'], 'sent cookie': [undefined, 'a=1'], ...askAgain },
  },
  {
    differs: "The redirect's `Set-Cookie`",
    ...from('/app', FILE, 302, { 'Set-Cookie': 'a=1' }),
    by: { 'set-cookie': [['a=1'], undefined], ...askAgain },
  },
  {
    differs: "Another origin's `Set-Cookie`",
    script: { '/app': redirect('http://b.test/files/a'), '/files/a': answer(200, { 'Set-Cookie': 'b=1' }) },
    by: { 'set-cookie': [undefined, ['b=1']] },
  },
  {
    differs: 'A `private` or `no-store` redirect',
    script: {
      '/app': redirect(FILE, 302, { 'Cache-Control': 'no-store' }),
      '/files/a': answer(200, { 'Cache-Control': 'max-age=60' }),
    },
    by: { 'cache-control': ['no-store', 'max-age=60'] },
  },
  { differs: 'A redirect for one caller, with no lifetime', ...from('/app', FILE), request: credentials, by: askAgain },
  { differs: 'Headers that a route adds', ...from('/adding', FILE), by: { 'sent x-added': [undefined, '1'] } },
  {
    differs: 'A client sends a header that is to be copied',
    request: { headers: { 'X-User': 'forged' } },
    by: { 'sent x-user': [undefined, 'forged'] },
  },
  {
    differs: '`X-Envoy-Original-Url` on the third hop',
    script: { '/app': redirect('http://app.test/app/b'), '/app/b': redirect(FILE) },
    alsoSee: ['x-envoy-original-url'],
    by: { 'sent x-envoy-original-url': ['http://app.test/app', 'http://app.test/app/b'] },
  },
  {
    differs: 'Redirect to an internal route',
    ...from('/app', 'http://app.test/vault/a'),
    by: onlyOneFollows('theirs', 'http://app.test/vault/a', ['GET /app', 'GET /vault/a']),
  },
  {
    differs: 'Path that normalises to another route',
    ...from('/listed', 'http://app.test/files/../vault/a'),
    by: onlyOneFollows('theirs', 'http://app.test/files/../vault/a', ['GET /listed', 'GET /vault/a']),
  },
  {
    differs: 'Path that normalises within its route',
    ...from('/app', 'http://app.test/files/x/../%7Ea'),
    by: { sent: ['GET /files/x/../%7Ea', 'GET /files/~a'] },
  },
  { differs: 'Repeated routes', ...from('/once', 'http://app.test/once'), by: { hops: [1, 2] } },
];

test('follow, beside Envoy', (t) => compare(t, startBesideEnvoy, 'Differences from Envoy', [...EQUAL, ...DIFFERENT]));
