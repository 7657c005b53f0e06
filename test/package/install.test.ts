import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { cpSync, globSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { test } from 'node:test';
import { promisify } from 'node:util';
import { ROOT, scratchFolder, spawnHopgate, whenServing } from '../support/command.ts';
import { send } from '../support/http.ts';
import { freePort, replaceEach } from '../support/ports.ts';
import { eventually } from '../support/wait.ts';

// What a user has: the machine's own Node and npm, and nothing of this checkout.
const PATH = process.env.PATH.split(delimiter)
  .filter((folder) => !folder.includes('node_modules'))
  .join(delimiter);
const inherited = Object.entries(process.env).filter(
  ([name]) => !/^(npm_(?!config_)|npm_config_local_prefix|NODE_TEST|NODE_COMPILE)/.test(name),
);
const env = { ...Object.fromEntries(inherited), PATH };

async function run(cwd, command, ...args) {
  const result = await promisify(execFile)(command, args, { cwd, env }).catch((error) =>
    assert.fail(`${error.message}${error.stdout}`),
  );
  return result.stdout.trim();
}

const FILTER = `import { defineFilter, type Request, type Response } from 'hopgate';
export default defineFilter({
  name: 'typed',
  create: () => async (request: Request, next) => {
    const response: Response = await next(request);
    // @ts-expect-error: a header's value is a string
    if (request.path === '/never') response.headers.set('X-Typed', 1);
    // @ts-expect-error: the built-in features' own fields are no part of the API
    if (request.path === '/never') request.hop.route.cacheScope = '';
    response.headers.set('X-Typed', 'yes');
    return response;
  },
});`;

const TYPED_ROUTE = `{apiVersion: v1, kind: ConfigMap, metadata: {name: typed}, data: {filter: typed}}
---
{apiVersion: gateway.networking.k8s.io/v1, kind: HTTPRoute, metadata: {name: typed}, spec: {parentRefs: [{name: hopgate}], rules: [{
  matches: [{path: {value: /typed}}], backendRefs: [{name: app, port: 80}],
  filters: [{type: ExtensionRef, extensionRef: {group: "", kind: ConfigMap, name: typed}}]}]}}`;

const SOURCES = {
  'npm pack': async (folder) =>
    join(folder, (await run(ROOT, 'npm', 'pack', '--silent', '--pack-destination', folder)).split('\n').at(-1)),
  'a git URL': async () => `git+file://${ROOT}`,
};

for (const [name, source] of Object.entries(SOURCES)) {
  test(`installed from ${name}, it serves the example, and the filter API imports with its types`, async (t) => {
    const project = scratchFolder(t);
    writeFileSync(join(project, 'package.json'), '{"type": "module"}');
    await run(project, 'npm', 'install', '--prefer-offline', await source(project), '@types/node@24');
    t.diagnostic(`on Node ${await run(project, 'node', '--version')}`);

    writeFileSync(join(project, 'typed.ts'), FILTER);
    await run(
      project,
      process.execPath,
      join(ROOT, 'node_modules/typescript/bin/tsc'),
      '--strict',
      '--module',
      'nodenext',
      '--types',
      'node',
      'typed.ts',
    );

    const [port, app, store] = [await freePort(), await freePort(), await freePort()];
    for (const [program, PORT] of Object.entries({ app, store })) {
      const child = spawn(process.execPath, [join(ROOT, `examples/downloads/${program}.ts`)], {
        env: { ...env, PORT },
      });
      t.after(() => child.kill());
      await eventually(() => send(PORT, '/'));
    }
    const manifests = join(project, 'manifests');
    cpSync(join(project, 'node_modules/hopgate/examples/downloads'), manifests, { recursive: true });
    for (const file of readdirSync(join(manifests, 'local')).map((entry) => join(manifests, 'local', entry))) {
      writeFileSync(
        file,
        replaceEach(readFileSync(file, 'utf8'), { 'port: 8080': `port: ${port}`, 9001: app, 9002: store }),
      );
    }
    // Large enough to be read by a forked program, which, like the workers' own, the bundle must keep in its place.
    writeFileSync(join(manifests, 'typed.yaml'), `${TYPED_ROUTE}\n${'# padding\n'.repeat(10_000)}`);

    const bin = join(project, 'node_modules/.bin/hopgate');
    const files = [
      '-f',
      ...['local', 'routes.yaml', 'policies.yaml', 'typed.yaml'].map((entry) => join(manifests, entry)),
    ];
    await run(project, bin, 'check', ...files);
    assert.match(
      await run(project, bin, 'explain', ...files, 'GET', `http://localhost:${port}/typed`),
      /default\/typed/,
    );
    const admin = await freePort();
    const flags = ['--admin', `127.0.0.1:${admin}`, '--filter', join(project, 'typed.js'), '--workers', '2'];
    const disk = join(project, 'disk');
    const running = spawnHopgate(t, ['run', ...files, ...flags, '--cache-disk', disk], { command: [bin], env });
    await whenServing(running);

    // The status page's files are no modules of the bundle, which must carry them along.
    assert.match((await send(admin, '/')).text, /<title>Hopgate/);
    for (const file of readdirSync(join(ROOT, 'gateway/process/admin/status/page')))
      assert.equal((await send(admin, `/page/${file}`)).status, 200, file);
    assert.equal(JSON.parse((await send(admin, '/status')).text).workers, 2);

    const download = () => send(port, '/downloads/hello.txt', { headers: { authorization: 'Bearer acme-key' } });
    assert.equal((await download()).status, 200);
    // Each worker has a cache of its own.
    await eventually(async () => assert.match((await download()).headers['cache-status'], /hit/));
    assert.equal((await send(port, '/typed')).headers['x-typed'], 'yes');
    // The disk is written by a thread, whose program is another file that the bundle must keep in its place.
    const stored = () => globSync(join(disk, '*/blocks/*')).map((file) => readFileSync(file, 'latin1'));
    await eventually(() => stored().some((text) => text.includes('Hello from private storage')));
    // It would make its directory again while that is being removed.
    running.child.kill('SIGTERM');
    assert.equal(await running.exited, 0);
  });
}
