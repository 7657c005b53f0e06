// How long one route, added beside 3,000, takes from the API server's answer to its first 200.
//   node bench/scenarios/propagation.ts     (starts the test cluster, and takes some minutes)
import { spawnSync } from 'node:child_process';
import { Agent, get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { KubeClient } from '../../operator/kube/client.ts';
import { type KindName, kindNamed, pathOf } from '../../operator/kube/kinds.ts';
import type { Resource } from '../../operator/translate/types.ts';
import { percentile } from '../harness/statistics.ts';

const ROUTES = Number(process.env.ROUTES ?? 3000);
const SAMPLES = 200;
const REST_MS = 100;
const DEADLINE_MS = 600_000;

if (process.env.HOPGATE_TEST_CLUSTER === undefined) {
  const args = [`${import.meta.dirname}/../../test/cluster/run.ts`, '--exec', import.meta.filename];
  process.exit(spawnSync(process.execPath, [...args, ...process.argv.slice(2)], { stdio: 'inherit' }).status ?? 1);
}

const client = new KubeClient();
const agent = new Agent({ keepAlive: true });
const created = await client.create(pathOf('Namespace'), { metadata: { generateName: 'propagation-' } });
const namespace = created.metadata.name;

function create(kind: KindName, name: string, fields: object): Promise<Resource> {
  const { apiVersion } = kindNamed(kind);
  return client.create(pathOf(kind, namespace), { apiVersion, kind, metadata: { name }, ...fields });
}

function createRoute(name: string): Promise<Resource> {
  const rules = [{ backendRefs: [{ name: 'store', port: 80 }] }];
  return create('HTTPRoute', name, { spec: { parentRefs: [{ name: 'edge' }], hostnames: [`${name}.test`], rules } });
}

async function until<Value>(
  what: string,
  check: () => Promise<Value | false | undefined>,
  pause: number,
): Promise<Value> {
  for (const deadline = performance.now() + DEADLINE_MS; performance.now() < deadline; await sleep(pause)) {
    const value = await check();
    if (value) return value;
  }
  throw new Error(`Gave up waiting for ${what}`);
}

/** The example's store behind a Gateway of one pod. Gives the Gateway's address. */
async function startGateway(): Promise<string> {
  const labels = { app: 'store' };
  const env = [{ name: 'HOST', value: '0.0.0.0' }];
  const container = {
    name: 'store',
    image: process.env.HOPGATE_TEST_IMAGE,
    command: ['node', 'examples/downloads/store.ts'],
    env,
  };
  const template = { metadata: { labels }, spec: { containers: [container] } };
  await create('Deployment', 'store', { spec: { selector: { matchLabels: labels }, template } });
  await create('Service', 'store', { spec: { selector: labels, ports: [{ port: 80, targetPort: 9002 }] } });
  const parameters = { autoscaling: { enabled: false }, replicas: 1, service: { type: 'ClusterIP' } };
  await create('ConfigMap', 'edge', { data: { 'parameters.yaml': JSON.stringify(parameters) } });
  const infrastructure = { parametersRef: { group: '', kind: 'ConfigMap', name: 'edge' } };
  const listeners = [{ name: 'http', port: 80, protocol: 'HTTP' }];
  await create('Gateway', 'edge', { spec: { gatewayClassName: 'hopgate', infrastructure, listeners } });
  const address = async (): Promise<string | undefined> => {
    const { status } = await client.get<{ status: { addresses?: { value: string }[] } }>(
      pathOf('Gateway', namespace, 'edge'),
    );
    return status.addresses?.[0]?.value;
  };
  return until("the Gateway's address", address, 500);
}

/** 0 where there was no answer. */
function statusOf(address: string, route: string): Promise<number> {
  return new Promise((resolve) => {
    const options = { host: address, path: '/private/hello.txt', headers: { host: `${route}.test` }, agent };
    get({ ...options, signal: AbortSignal.timeout(5000) }, (response) => {
      response.resume().on('close', () => resolve(response.complete ? (response.statusCode ?? 0) : 0));
    }).on('error', () => resolve(0));
  });
}

/** By name, once every route has a status. */
async function routeVersions(): Promise<Map<string, string | undefined> | undefined> {
  const { items } = await client.get<{ items: Resource[] }>(pathOf('HTTPRoute', namespace));
  if (items.some(({ status }) => status === undefined)) return undefined;
  return new Map(items.map(({ metadata }) => [metadata.name, metadata.resourceVersion]));
}

const address = await startGateway();
const unmade = Array.from({ length: ROUTES }, (_, index) => `old-${index}`);
await Promise.all(
  Array.from({ length: 8 }, async () => {
    for (let name = unmade.pop(); name !== undefined; name = unmade.pop()) await createRoute(name);
  }),
);
const before = await until("every route's status", routeVersions, 3000);
await until('the last route to serve', async () => (await statusOf(address, 'old-0')) === 200, 100);

let [measuring, requests, errors] = [true, 0, 0];
const bystander = (async () => {
  for (; measuring; await sleep(5)) {
    if ((await statusOf(address, `old-${(requests++ * 7) % ROUTES}`)) !== 200) errors++;
  }
})();

const delays: number[] = [];
for (let sample = 0; sample < SAMPLES; sample++) {
  await createRoute(`new-${sample}`);
  const answered = performance.now();
  const serves = async (): Promise<boolean> => {
    const status = await statusOf(address, `new-${sample}`);
    if (status !== 200 && status !== 404) errors++;
    return status === 200;
  };
  await until('the new route', serves, 1);
  delays.push(performance.now() - answered);
  await sleep(REST_MS);
}
measuring = false;
await bystander;

const after = await until("the new routes' statuses", routeVersions, 1000);
const rewritten = [...before].filter(([name, version]) => after.get(name) !== version).length;
const at = (share: number): string => percentile(delays, share).toFixed(1);
console.log(`One route added beside ${ROUTES}, ${SAMPLES} times, from the API server's answer to its first 200`);
console.log(`  median                      ${at(0.5)} ms (target 30)`);
console.log(`  p99                         ${at(0.99)} ms (target 100)`);
console.log(`  errors meanwhile            ${errors} in ${requests} requests (target 0)`);
console.log(`  other routes' status writes ${rewritten} (target 0)`);

await client.remove(pathOf('Namespace', undefined, namespace), created.metadata.uid);
process.exit(errors + rewritten === 0 ? 0 : 1);
