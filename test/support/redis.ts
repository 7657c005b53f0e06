// Real Redis servers on loopback, which last until the test ends. `t` is anything with an `after`.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { Redis } from 'ioredis';
import { certificate } from './certificates.ts';
import { freePort } from './ports.ts';
import { requireTool } from './tools.ts';
import { eventually } from './wait.ts';

const HOST = '127.0.0.1';
const SLOTS = 16_384;

function temporaryFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), 'hopgate-redis-'));
  t.after(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

/** The `tls` option of the functions below. A gateway trusts it through `HOPGATE_REDIS_CA_FILE=caFile`. */
export function redisTls(t, altNames = [`IP:${HOST}`], authority = certificate('redis-ca')) {
  const folder = temporaryFolder(t);
  const { cert, key } = certificate('redis', { issuer: authority, altNames });
  for (const [name, pem] of Object.entries({ ca: authority.cert, cert, key })) writeFileSync(join(folder, name), pem);
  const settings = [
    `tls-cert-file ${folder}/cert`,
    `tls-key-file ${folder}/key`,
    `tls-ca-cert-file ${folder}/ca`,
    'tls-auth-clients no',
    'tls-replication yes',
    'tls-cluster yes',
  ];
  return { authority, ca: authority.cert, caFile: join(folder, 'ca'), settings };
}

/** The ACL rules that the manual gives, for each thing that needs some. */
export function documentedAcl() {
  const manual = readFileSync(join(import.meta.dirname, '../../docs/operating/redis.md'), 'utf8');
  const blocks = [...manual.matchAll(/```text\n([^`]+)```/g)].map(([, rules]) => rules.trim().split(/\s+/));
  const [limits, accounts, cache, cluster, sentinel] = blocks;
  return { limits, accounts, cache, cluster, sentinel };
}

/** Gives those servers the user `app`, with these rules and no others. */
export function setUser(servers, rules, password = 'secret') {
  return Promise.all(
    servers.map(({ client }) => client.acl('SETUSER', 'app', 'reset', 'resetchannels', 'on', `>${password}`, ...rules)),
  );
}

export function asUser(url, password = 'secret') {
  return url.replace(/:\/\/(?:.*@)?/, `://app:${password}@`);
}

function urlOf(kind, servers, { password, tls }) {
  const credentials = password ? `:${encodeURIComponent(password)}@` : '';
  return `redis${tls ? 's' : ''}${kind}://${credentials}${servers.map(({ port }) => `${HOST}:${port}`)}`;
}

/** Settings for a server that keeps what it has confirmed when it is killed. */
export const PERSISTENT = ['appendonly yes', 'appendfsync no'];

/** The C library comes before Redis's jemalloc, which asks for the time while libfaketime is still starting. */
function clockAt(time) {
  const library = join(dirname(requireTool('faketime')), '../$LIB/faketime/libfaketime.so.1');
  const FAKETIME = `+${(time - Date.now()) / 1000}`.replace('+-', '-');
  return { ...process.env, LD_PRELOAD: `${library} libc.so.6`, FAKETIME, DONT_FAKE_MONOTONIC: '1' };
}

/**
 * One server, with an ioredis `client`. Options: `password`, `tls`, and `settings`, lines of redis.conf.
 * `freeze` and `thaw` stop and continue the process; `kill` ends it, and `restart` brings it back on its port,
 * empty unless it is `PERSISTENT`. With `{ at }` its clock runs on from that time.
 */
export async function startRedis(t, { password, tls, settings = [], sentinel = false } = {}) {
  const port = await freePort();
  let child: ReturnType<typeof spawn>;
  let env = process.env;
  const trust = tls && { ca: tls.ca, checkServerIdentity() {} };
  const client = new Redis({ host: HOST, port, password, tls: trust, lazyConnect: true });
  client.options.retryStrategy = () => 20;
  client.options.maxRetriesPerRequest = null;
  client.options.disconnectTimeout = 0;
  client.on('error', () => {});

  async function kill() {
    if (child && child.exitCode === null && child.signalCode === null) {
      child.kill('SIGKILL');
      await once(child, 'exit');
    }
  }
  t.after(() => {
    client.disconnect();
    return kill();
  });

  const folder = temporaryFolder(t);
  const lines = [
    `bind ${HOST}`,
    ...(tls ? ['port 0', `tls-port ${port}`, ...tls.settings] : [`port ${port}`]),
    ...(password ? [`requirepass "${password}"`, `masterauth "${password}"`] : []),
    'save ""',
    'repl-diskless-sync-delay 0',
    ...settings,
  ];
  writeFileSync(join(folder, 'redis.conf'), lines.join('\n'));

  async function restart({ at } = {}) {
    await kill();
    if (at !== undefined) env = clockAt(at);
    const args = [join(folder, 'redis.conf'), ...(sentinel ? ['--sentinel'] : [])];
    child = spawn(requireTool('redis-server'), args, { cwd: folder, env, stdio: ['ignore', 'pipe', 'pipe'] });
    let output = '';
    await new Promise((resolve, reject) => {
      child.once('error', reject).once('close', () => reject(new Error(`redis-server stopped:\n${output}`)));
      for (const stream of [child.stdout, child.stderr]) {
        stream.on('data', (text) => {
          output = (output + text).slice(-4096);
          if (/Ready to accept|Sentinel ID/.test(output)) resolve();
        });
      }
    });
    await eventually(() => client.ping());
  }
  await restart();

  return {
    url: urlOf('', [{ port }], { password, tls }),
    port,
    client,
    get pid() {
      return child.pid;
    },
    freeze: () => child.kill('SIGSTOP'),
    thaw: () => child.kill('SIGCONT'),
    kill,
    restart,
  };
}

function replicating(server) {
  return eventually(async () => (await server.client.info('replication')).includes('master_link_status:up'));
}

/** A primary and one sentinel. With `failover`, also a replica, which takes over after a second of silence. */
export async function startSentinel(t, { failover = false, ...options } = {}) {
  const primary = await startRedis(t, options);
  const replica = failover && (await startRedis(t, { ...options, settings: [`replicaof ${HOST} ${primary.port}`] }));
  if (replica) await replicating(replica);
  const settings = [
    `sentinel monitor main ${HOST} ${primary.port} 1`,
    `sentinel down-after-milliseconds main ${failover ? 1000 : 60_000}`,
    'sentinel failover-timeout main 5000',
    ...(options.password ? [`sentinel auth-pass main "${options.password}"`] : []),
  ];
  const sentinel = await startRedis(t, { ...options, settings, sentinel: true });
  if (replica) {
    await eventually(async () => {
      const [fields] = await sentinel.client.call('SENTINEL', 'REPLICAS', 'main');
      return fields[fields.indexOf('master-link-status') + 1] === 'ok';
    });
  }
  return { url: `${urlOf('+sentinel', [sentinel], options)}/main`, primaries: [primary], replica, sentinel };
}

/** Three primaries. With `failover`, the first has a replica, which takes over after two seconds of silence. */
export async function startCluster(t, { failover = false, ...options } = {}) {
  async function startNode() {
    const bus = await freePort();
    const settings = [
      'cluster-enabled yes',
      `cluster-port ${bus}`,
      `cluster-node-timeout ${failover ? 2000 : 60_000}`,
      'cluster-require-full-coverage no',
      'cluster-replica-validity-factor 0',
    ];
    return Object.assign(await startRedis(t, { ...options, settings }), { bus });
  }
  const nodes = await Promise.all(Array.from({ length: failover ? 4 : 3 }, startNode));
  const [primaries, replica] = [nodes.slice(0, 3), nodes[3]];
  for (const [i, { client }] of primaries.entries()) {
    await client.cluster('SET-CONFIG-EPOCH', i + 1);
    await client.cluster('ADDSLOTSRANGE', Math.floor((i * SLOTS) / 3), Math.floor(((i + 1) * SLOTS) / 3) - 1);
  }
  for (const [i, { client }] of nodes.entries()) {
    for (const { port, bus } of nodes.slice(0, i)) await client.cluster('MEET', HOST, port, bus);
  }
  const everyNode = (check) =>
    Promise.all(nodes.map(({ client }) => eventually(() => check(client), { interval: 50 })));
  await everyNode(async (client) => /state:ok\s+cluster_slots_assigned:16384/.test(await client.cluster('INFO')));
  if (replica) {
    await replica.client.cluster('REPLICATE', await primaries[0].client.cluster('MYID'));
    await replicating(replica);
    await everyNode(async (client) => (await client.cluster('NODES')).includes('slave'));
  }
  return { url: urlOf('+cluster', primaries, options), primaries, replica };
}
