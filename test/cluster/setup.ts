// Brings up a cluster with Hopgate in it, for the cluster tests, the conformance suite and the propagation benchmark.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';

export const ROOT = join(import.meta.dirname, '../..');
export const NAMESPACE = 'hopgate-system';
/** The chart's default, and the example's. */
export const DEFAULT_IMAGE = 'hopgate:0.2.0';

const SCRIPT = join(import.meta.dirname, 'cluster.sh');
export const CACHE =
  process.env.CLUSTER_CACHE ?? join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'test-cluster');
const GATEWAY_API_RELEASE = 'v1.7.0';
const RELEASES = 'https://github.com/kubernetes-sigs/gateway-api/releases/download';
const STAND_INS = {
  redis: { image: 'localhost/redis:local' },
  cacheRedis: { image: 'localhost/redis:local' },
  jaeger: { image: 'localhost/jaeger:local' },
};

/** Resolves with the exit code. Output goes to ours. */
async function start(command, args, { env, input, quiet } = {}) {
  const stdio = [input === undefined ? 'ignore' : 'pipe', quiet ? 'ignore' : 'inherit', 'inherit'];
  const child = spawn(command, args, { cwd: ROOT, env: { ...process.env, ...env }, stdio });
  child.stdin?.on('error', () => {}).end(input);
  const [code] = await once(child, 'exit');
  return code ?? 1;
}

async function must(what, exit) {
  const started = Date.now();
  if ((await exit) !== 0) throw new Error(`Failed: ${what}`);
  console.error(`${what}: ${((Date.now() - started) / 1000).toFixed(1)} s`);
}

/** The arguments with which kubectl applies or deletes a channel's CRDs: the built-in cluster's copy, if there is one. */
export function gatewayApiFiles(channel, release = GATEWAY_API_RELEASE) {
  const folder = join(CACHE, 'crds', release, channel);
  if (!existsSync(folder)) return ['-f', `${RELEASES}/${release}/${channel}-install.yaml`];
  return readdirSync(folder).flatMap((file) => (file.startsWith('gateway.') ? ['-f', join(folder, file)] : []));
}

export function imageValues(image) {
  const [, repository, tag] = /^(.+):([^:/]+)$/.exec(image) ?? [];
  if (tag === undefined) throw new Error(`The image must be NAME:TAG, not "${image}".`);
  return { repository, tag };
}

class Cluster {
  /** False for a user's own, which is reached by the kubeconfig in `folder` and is never taken down. */
  isOurs;
  image;
  /** Removed when the run ends. */
  folder;
  #env;

  constructor({ context, image, folder }) {
    this.isOurs = context === undefined;
    this.image = image;
    this.folder = folder;
    this.#env = {
      PATH: [dirname(process.execPath), process.env.PATH].join(delimiter),
      HOPGATE_TEST_CLUSTER: context ?? 'built-in',
      HOPGATE_TEST_IMAGE: image,
    };
    if (this.isOurs) return;
    const config = execFileSync('kubectl', ['config', 'view', '--minify', '--flatten', '--context', context]);
    this.#env.KUBECONFIG = join(folder, 'kubeconfig');
    writeFileSync(this.#env.KUBECONFIG, config, { mode: 0o600 });
  }

  /** Runs a command from the repository's root, where kubectl, helm and the Gateways' addresses work. Gives its code. */
  run(command, args, options = {}) {
    const env = { ...this.#env, ...options.env };
    if (this.isOurs) return start(SCRIPT, ['exec', command, ...args], { ...options, env });
    return start(command, args, { ...options, env });
  }

  async buildImage(image, folder) {
    const tag = image.includes('/') ? image : `docker.io/library/${image}`;
    await must(`Image ${image}`, start(SCRIPT, ['image', tag, folder], { quiet: true }));
  }

  async installGatewayApi(channel, release) {
    const args = ['apply', '--server-side', ...gatewayApiFiles(channel, release)];
    await must(`Gateway API CRDs (${channel})`, this.run('kubectl', args, { quiet: true }));
    const established = ['wait', '--for=condition=Established', '--timeout=120s', 'crd', '--all'];
    await must('CRDs established', this.run('kubectl', established, { quiet: true }));
  }

  /** Installs or upgrades the release `hopgate`, in a namespace that enforces the restricted level. */
  async install(values = {}) {
    const labels = { 'pod-security.kubernetes.io/enforce': 'restricted' };
    const input = JSON.stringify({ apiVersion: 'v1', kind: 'Namespace', metadata: { name: NAMESPACE, labels } });
    await must('Namespace', this.run('kubectl', ['apply', '-f', '-'], { input, quiet: true }));
    const images = { image: imageValues(this.image), ...(this.isOurs && STAND_INS) };
    const files = [images, values].flatMap((contents, index) => {
      const file = join(this.folder, `values-${index}.json`);
      writeFileSync(file, JSON.stringify(contents));
      return ['-f', file];
    });
    const args = ['upgrade', '--install', 'hopgate', 'charts/hopgate', '-n', NAMESPACE, '--wait', '--timeout=5m'];
    await must('helm install', this.run('helm', [...args, ...files], { quiet: true }));
  }

  async printDiagnostics() {
    const logs = (name) => [
      'logs',
      '-n',
      NAMESPACE,
      '--prefix',
      '--tail=40',
      `-l=app.kubernetes.io/name=hopgate-${name}`,
    ];
    const listings = [
      ['get', 'pods,gateways,hpa', '-A', '-o', 'wide'],
      ['get', 'events', '-A', '--field-selector=type=Warning', '--sort-by=.lastTimestamp'],
    ];
    for (const args of [...listings, ...['operator', 'gateway'].map(logs)]) {
      console.error(`\n$ kubectl ${args.join(' ')}`);
      await this.run('kubectl', [...args, '--request-timeout=20s']);
    }
  }
}

/**
 * Calls `body` with a cluster that has Hopgate's image and the Gateway API's CRDs, and resolves with its result.
 * By default that is a new built-in cluster (CLUSTER_NAME tells several apart), which is taken down however this
 * ends, unless `keep`. With `context` it is that cluster of the user's, which must already have `image`.
 */
export async function withCluster(
  { context, image = DEFAULT_IMAGE, channel = 'standard', release, keep = false },
  body,
) {
  const folder = mkdtempSync(join(tmpdir(), 'hopgate-cluster-'));
  function cleanUp() {
    rmSync(folder, { recursive: true, force: true });
    if (context === undefined && !keep) execFileSync(SCRIPT, ['down'], { stdio: 'inherit' });
  }
  const interrupted = () => process.exit(130);
  process.once('exit', cleanUp);
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.once(signal, interrupted);
  try {
    const cluster = new Cluster({ context, image, folder });
    if (cluster.isOurs) {
      await must("The cluster's programs (a new machine compiles them first)", start(SCRIPT, ['build']));
      await must('Cluster up', start(SCRIPT, ['up']));
      await cluster.buildImage(image, ROOT);
    }
    await cluster.installGatewayApi(channel, release);
    try {
      return await body(cluster);
    } catch (error) {
      await cluster.printDiagnostics();
      throw error;
    }
  } finally {
    process.off('exit', cleanUp);
    cleanUp();
  }
}
