import { test } from 'node:test';
import { answer, handoff, redirect } from '../../gateway/filters/redirect/site.ts';
import { compare } from './compare.ts';
import { startBesideNginx } from './peers.ts';

const PRIVATE = { 'Cache-Control': 'private' };
const served = { status: 200, body: 'stored', hops: 2, sent: 'GET /vault/a' };
/** A case in which the app hands off, and the store answers with `stored` if that is given. */
const handing = (target, headers = PRIVATE, stored = answer(200, {}, 'stored')) => ({
  script: { '/app': handoff(target, headers), '/vault/a': stored },
});
const fromApp = {
  'Content-Type': 'a/app',
  'Content-Disposition': 'attachment',
  'Cache-Control': 'max-age=5',
  Expires: 'Fri, 01 Jan 2100 00:00:00 GMT',
  'Set-Cookie': ['a=1', 'b=2'],
  'Accept-Ranges': 'bytes',
};

const EQUAL = [
  ...[200, 204, 302, 403, 500].map((status) => ({
    name: `a hand-off at status ${status}`,
    script: { '/app': handoff('/vault/a', { ...PRIVATE, Location: '/login' }, status), '/vault/a': answer(200) },
    both: { status: 200, hops: 2 },
  })),
  { name: 'an ordinary redirect', script: { '/app': redirect('/login') }, both: { status: 302, location: '/login' } },
  { name: 'the old query goes', ...handing('/vault/a'), path: '/app?old=1', both: served },
  { name: 'a signed query', ...handing('/vault/a?s=a%2fb+c'), both: { sent: 'GET /vault/a?s=a%2fb+c' } },
  { name: 'HEAD stays', ...handing('/vault/a'), request: { method: 'HEAD' }, both: { sent: 'HEAD /vault/a' } },
  { name: 'DELETE becomes GET', ...handing('/vault/a'), request: { method: 'DELETE' }, both: served },
  {
    name: 'the range and conditions stay',
    ...handing('/vault/a', PRIVATE, answer(206, { 'Content-Range': 'bytes 0-1/6' }, 'st')),
    request: { headers: { Range: 'bytes=0-1', 'If-None-Match': '"old"' } },
    both: { status: 206, 'sent range': 'bytes=0-1', 'sent if-none-match': '"old"' },
  },
  {
    name: "six of the app's headers reach the client, and no others",
    ...handing('/vault/a', { ...fromApp, ETag: '"app"', 'X-Custom': 'app' }),
    both: { ...served, type: 'a/app', 'set-cookie': ['a=1', 'b=2'], etag: undefined, 'x-custom': undefined },
  },
  ...['/vault/a', '//vault/a', '/files/../vault/a', '/%76ault/a', '/files/..%2Fvault/a'].map((path) => ({
    name: `a client asks for ${path}`,
    path,
    both: { status: 404, hops: 0 },
  })),
  ...Object.entries({
    '/vault/Track #1.pdf': '/vault/Track%20%231.pdf',
    '/vault/#': '/vault/%23',
    '/vault/a#b?c=d': '/vault/a%23b?c=d',
    '/vault/what%3F.pdf': '/vault/what%3F.pdf',
    '/vault/what?.pdf': '/vault/what?.pdf',
    '/vault/100%25.pdf': '/vault/100%25.pdf',
    '/vault/caf\xc3\xa9 \xe9': '/vault/caf%C3%A9%20%E9',
    '/vault/a\t"<>\\^`{|}': '/vault/a%09%22%3C%3E%5C%5E%60%7B%7C%7D',
    "/vault/a[1]+(b)&c=d,e;f'@$!*": "/vault/a[1]+(b)&c=d,e;f'@$!*",
  }).map(([target, sent]) => ({ name: `the target ${target}`, ...handing(target, {}), both: { sent: `GET ${sent}` } })),
  {
    name: 'an empty Content-Type',
    ...handing('/vault/a', { ...PRIVATE, 'Content-Type': '' }, answer(200, { 'Content-Type': 'a/store' })),
    both: { type: 'a/store' },
  },
  { name: 'a loop', script: { '/app': handoff('/app') }, both: { status: 500, hops: 11 } },
];

const DIFFERENT = [
  {
    differs: 'Credentials',
    ...handing('/vault/a'),
    request: { headers: { Authorization: 'k', Cookie: 'a=1' } },
    by: { 'sent authorization': [undefined, 'k'], 'sent cookie': [undefined, 'a=1'] },
  },
  {
    differs: "A POST's body",
    ...handing('/vault/a'),
    request: { method: 'POST', body: 'form' },
    by: { 'sent body': ['', 'form'] },
  },
  {
    differs: 'The app sends no `Cache-Control`',
    ...handing('/vault/a', {}, answer(200, { 'Cache-Control': 'public' })),
    by: { 'cache-control': ['private', 'public'] },
  },
  {
    differs: 'Both send a header',
    ...handing('/vault/a', fromApp, answer(200, { 'Content-Type': 'a/store', 'Cache-Control': 'public' })),
    by: { type: ['a/app', 'a/store'], 'cache-control': ['max-age=5', 'max-age=5, public'] },
  },
  {
    differs: 'The store answers with an error',
    ...handing('/vault/a', { 'Content-Disposition': 'attachment', 'Cache-Control': 'max-age=5' }, answer(404)),
    by: { 'content-disposition': [undefined, 'attachment'], 'cache-control': ['private', 'max-age=5'] },
  },
  {
    differs: 'The store redirects',
    ...handing('/vault/a', {}, redirect('http://b.test/signed')),
    by: { status: [500, 302], body: [undefined, 'first body'], location: [undefined, 'http://b.test/signed'] },
  },
  ...['/vault/../a', '/vault/%2e%2e/a', '/nowhere', ''].map((target) => ({
    differs: 'A target that is empty, has `..` or has no route',
    ...handing(target, {}),
    by: { status: [500, 404] },
  })),
  {
    differs: 'Escapes in the target',
    script: { '/app': handoff('/vault/%7Ea%2Fb', PRIVATE), '/vault/%7Ea%2Fb': answer(200), '/vault/~a/b': answer(200) },
    by: { sent: ['GET /vault/%7Ea%2Fb', 'GET /vault/~a/b'] },
  },
  {
    differs: 'A `%` that begins no escape',
    ...handing('/vault/100%.pdf', {}),
    by: { sent: ['GET /vault/100%25.pdf', 'GET /vault/100.pdf'] },
  },
  {
    differs: "A `#` in the target's query",
    ...handing('/vault/a?b#c'),
    by: { sent: ['GET /vault/a?b%23c', 'GET /vault/a?b#c'] },
  },
  {
    differs: 'A URL as the target',
    ...handing('http://app.test/vault/a', {}),
    by: {
      status: [200, 404],
      body: ['stored', undefined],
      hops: [2, 1],
      sent: ['GET /vault/a', 'GET /app'],
      'cache-control': ['private', undefined],
    },
  },
  {
    differs: '`@name` as the target',
    script: { '/app': handoff('@named') },
    by: { hops: [1, 11] },
  },
  {
    differs: 'A route with no policy',
    path: '/files',
    script: { '/files': handoff('/vault/a'), '/vault/a': answer(200) },
    by: { status: [500, 200], body: [undefined, ''], hops: [1, 2], sent: ['GET /files', 'GET /vault/a'] },
  },
];

test('hand-off, beside nginx', (t) => compare(t, startBesideNginx, 'Differences from nginx', [...EQUAL, ...DIFFERENT]));
