// Paths, rewrites and redirects beside real nginx, which is given the locations that ingress-nginx writes for each Ingress.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { send } from '../../support/http.ts';
import { answerOf, backendOf, echoServices, inBothForms, ingress } from '../../support/ingress.ts';
import { freePort } from '../../support/ports.ts';
import { startProgram } from '../redirect/peers.ts';

const REGEX = { 'use-regex': 'true' };

/** By host: its Ingresses, as paths and annotations, and its locations, in which `@a` passes to the Service `a`. */
const HOSTS = {
  plain: [
    [[['Prefix /foo a', 'Exact /foo/bar b', 'Text /foo/ba c', 'Text /api b', 'Prefix /api/v1 c', 'Text / a']]],
    'location = /foo { @a } location /foo/ { @a } location = /foo/bar { @b } location /foo/ba { @c } location /api { @b } location = /api/v1 { @c } location /api/v1/ { @c } location / { @a }',
  ],
  slashes: [
    [[['Prefix /foo/ a', 'Exact /api/ b', 'Text /api/v1/ c', 'Text /x/ a', 'Text /x b']]],
    'location /foo/ { @a } location = /api/ { @b } location /api/v1/ { @c } location /x/ { @a } location /x { @b } location / { return 404; }',
  ],
  twins: [
    [[['Prefix /foo a', 'Text /foo b', 'Exact /api a', 'Prefix /api c']]],
    'location = /foo { @a } location /foo/ { @a } location /foo { @b } location = /api { @a } location /api/ { @c } location / { return 404; }',
  ],
  patterns: [
    [
      [['Text /foo/.* a', 'Text /api/v[0-9]+ b', 'Text /.*\\.png$ c', 'Text /x.. a', 'Text /x.y b'], REGEX],
      [['Exact /foo/bar c', 'Prefix /api a']],
    ],
    'location ~* "^/api/v[0-9]+" { @b } location ~* "^/.*\\.png$" { @c } location ~* "^/foo/bar" { @c } location ~* "^/foo/.*" { @a } location ~* "^/api/" { @a } location ~* "^/x.y" { @b } location ~* "^/x.." { @a } location ~* "^/api" { @a } location ~* "^/" { return 404; }',
  ],
  rewrites: [
    [
      [['Text /api(/|$)(.*) a'], { 'rewrite-target': '/$2' }],
      [['Prefix /foo b'], { 'rewrite-target': '/' }],
      [['Text /x/(.*) c'], { 'rewrite-target': '/find?q=$1' }],
      [['Text /?(.*) c'], { 'rewrite-target': '/web/$1?' }],
    ],
    'location ~* "^/api(/|$)(.*)" { rewrite "(?i)/api(/|$)(.*)" /$2 break; @a } location ~* "^/x/(.*)" { rewrite "(?i)/x/(.*)" /find?q=$1 break; @c } location ~* "^/?(.*)" { rewrite "(?i)/?(.*)" /web/$1? break; @c } location ~* "^/foo" { rewrite "(?i)/foo" / break; @b }',
  ],
  whole: [
    [[['Prefix /foo b', 'Prefix / a'], { 'rewrite-target': '/' }]],
    'location ~* "^/foo" { rewrite "(?i)/foo" / break; @b } location ~* "^/" { @a }',
  ],
  redirects: [
    [
      [['Prefix /foo a'], { 'permanent-redirect': 'https://new.test/a' }],
      [['Prefix /api a'], { 'temporal-redirect': 'https://new.test$request_uri' }],
      [['Prefix / b'], { 'app-root': '/app' }],
    ],
    'if ($uri = /) { return 302 $scheme://$http_host/app; } location = /foo { return 301 https://new.test/a; } location /foo/ { return 301 https://new.test/a; } location = /api { return 302 https://new.test$request_uri; } location /api/ { return 302 https://new.test$request_uri; } location / { @b }',
  ],
  away: [
    [[['Text /foo/(.*) a'], { 'rewrite-target': 'https://new.test/$1' }]],
    'location ~* "^/foo/(.*)" { rewrite "(?i)/foo/(.*)" https://new.test/$1 break; @a } location ~* "^/" { return 404; }',
  ],
  fallback: [
    [[['Prefix /foo a'], {}, { defaultBackend: backendOf('b') }]],
    'location = /foo { @a } location /foo/ { @a } location / { @b }',
  ],
};

const PATHS =
  '/ /foo /foo/ /foobar /FOO /foo/bar /foo/bar/ /foo/barn /Foo/Bar /foo/b /foo/a.png /api /api/ /apis /API/a /api/v1 /api/v1/ /api/v1x /api/v22/a /api/a%20b /x /x/ /x/y /xyy /xyz /other'.split(
    ' ',
  );

test('paths, rewrites and redirects, beside nginx', async (t) => {
  const { services, backends } = await echoServices(t, 'a', 'b', 'c');
  const port = await freePort();
  const server = (name, locations) =>
    `server { listen 127.0.0.1:${port}; server_name ${name}; ${locations.replace(/@(\w)/g, (_, id) => `proxy_pass http://127.0.0.1:${backends[id].port};`)} }`;
  const config = `daemon off; master_process off; pid nginx.pid; error_log stderr emerg; events {}
    http {
      access_log off; port_in_redirect off;
      ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${kind};`).join(' ')}
      ${server('_', 'location / { @c }')}
      ${Object.entries(HOSTS)
        .map(([name, [, locations]]) => server(`${name}.test`, locations))
        .join('\n')}
    }`;
  await startProgram(t, 'nginx', port, (folder, file) => [config, ['-p', folder, '-c', file, '-e', 'stderr']]);

  const theirs = {};
  for (const name of [...Object.keys(HOSTS), 'unknown'])
    for (const target of PATHS.flatMap((path) => [path, `${path}?k=1`]))
      theirs[`${name}.test${target}`] = answerOf(await send(port, target, { headers: { Host: `${name}.test` } }));
  const ingresses = Object.entries(HOSTS).map(([name, [all]]) =>
    all.map((parts, index) => ingress(`${name}${index}`, `${name}.test`, ...parts)),
  );
  await inBothForms(t, [services, ingresses, ingress('any', '', ['Prefix / c'])], async ({ ask }) => {
    const ours = {};
    for (const url of Object.keys(theirs)) ours[url] = await ask(url);
    assert.deepEqual(ours, theirs);
  });
  t.diagnostic(`${Object.keys(theirs).length} requests`);
});
