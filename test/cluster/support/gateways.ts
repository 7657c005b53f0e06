import assert from 'node:assert/strict';
import { join } from 'node:path';
import { send } from '../../support/http.ts';
import { DEFAULT_IMAGE } from '../setup.ts';
import { IMAGE, system, until } from './kubectl.ts';

export const GATEWAY_API = 'gateway.networking.k8s.io';
export const ONE_POD = { autoscaling: { enabled: false }, replicas: 1, shutdownDelay: '0s' };

export function parametersMap(name, parameters) {
  return {
    apiVersion: 'v1',
    kind: 'ConfigMap',
    metadata: { name },
    data: { 'parameters.yaml': JSON.stringify(parameters) },
  };
}

export const parametersRef = (name) => ({ group: '', kind: 'ConfigMap', name });

/** A Gateway on port 80, and the ConfigMap of its parameters. */
export function gatewayWith(name, parameters = ONE_POD, { infrastructure, ...spec } = {}) {
  const gateway = {
    apiVersion: `${GATEWAY_API}/v1`,
    kind: 'Gateway',
    metadata: { name },
    spec: {
      gatewayClassName: 'hopgate',
      listeners: [{ name: 'http', port: 80, protocol: 'HTTP' }],
      infrastructure: { parametersRef: parametersRef(name), ...infrastructure },
      ...spec,
    },
  };
  return [parametersMap(name, parameters), gateway];
}

export function routeTo(gateway, name, rule) {
  const rules = [{ matches: [{ path: { value: `/${name}` } }], ...rule }];
  const spec = { parentRefs: [{ name: gateway }], rules };
  return { apiVersion: `${GATEWAY_API}/v1`, kind: 'HTTPRoute', metadata: { name }, spec };
}

/** A route that answers 302 by itself, and so needs no backend. */
export function redirectRoute(gateway, name, filters = []) {
  const redirect = { type: 'RequestRedirect', requestRedirect: { hostname: `${name}.test` } };
  return routeTo(gateway, name, { filters: [...filters, redirect] });
}

/** A route to a Service with no pods. It answers 503, but unlike a redirect only after its rate limits have charged. */
export function chargedRoute(gateway, name) {
  const service = { apiVersion: 'v1', kind: 'Service', metadata: { name }, spec: { ports: [{ port: 80 }] } };
  return [service, routeTo(gateway, name, { backendRefs: [{ name, port: 80 }] })];
}

/** Waits until a condition, of the current generation, is `Status/Reason`. Gives the resource and the message. */
export function expectCondition(namespace, resource, type, expected) {
  return until(async () => {
    const object = await namespace.get(resource);
    const { conditions, parents, ancestors } = object.status ?? {};
    const ours = (parents ?? ancestors)?.find(({ controllerName }) => controllerName.startsWith('hopgate.io/'));
    const condition = (conditions ?? ours?.conditions)?.find((candidate) => candidate.type === type);
    assert.equal(`${condition?.status}/${condition?.reason}`, expected, `${resource} ${JSON.stringify(object.status)}`);
    assert.equal(condition.observedGeneration, object.metadata.generation);
    return { ...object, message: condition.message };
  });
}

/** The pods of a Gateway that are ready and staying. */
export async function readyPods(namespace, gateway) {
  const pods = await namespace.list('pods', '-l', `${GATEWAY_API}/gateway-name=${gateway}`);
  return pods.filter(isReady);
}

export function isReady({ metadata, status }) {
  const ready = status.conditions?.some(({ type, status }) => type === 'Ready' && status === 'True');
  return ready === true && metadata.deletionTimestamp === undefined;
}

/** Waits until the Gateway is programmed, and gives a client for its address. Each request has a new connection. */
export async function connect(namespace, gateway) {
  const { spec } = await expectCondition(namespace, `gateway/${gateway}`, 'Programmed', 'True/Programmed');
  const host = await until(async () => {
    const [service] = await namespace.list('services', '-l', `${GATEWAY_API}/gateway-name=${gateway}`);
    const { loadBalancer } = service.status;
    const expected = service.spec.type === 'LoadBalancer' ? loadBalancer.ingress[0].ip : service.spec.clusterIP;
    const { status } = await namespace.get(`gateway/${gateway}`);
    assert.deepEqual(status.addresses, [{ type: 'IPAddress', value: expected }]);
    return expected;
  });
  const { port } = spec.listeners[0];
  const request = (path, options) => send(port, path, { host, signal: AbortSignal.timeout(30_000), ...options });
  // kube-proxy can be a moment behind.
  await until(() => request('/', { signal: AbortSignal.timeout(1000) }));
  return { host, port, request };
}

export function asTenant(tenant, headers) {
  return { headers: { authorization: `Bearer ${tenant}-key`, ...headers } };
}

export const DOWNLOADS = ['-f', 'examples/downloads', '-f', 'examples/downloads/cluster'];

/** The download example, as its files have it, once the namespace's Gateway `hopgate` serves it from so many pods. */
export async function applyDownloads(namespace, pods = 2, { root = '.', image = IMAGE } = {}) {
  const files = DOWNLOADS.map((argument) => (argument === '-f' ? argument : join(root, argument)));
  if (image === DEFAULT_IMAGE) {
    await namespace.kubectl(['apply', ...files]);
  } else {
    const manifests = await namespace.kubectl(['create', '--dry-run=client', '-o', 'json', ...files]);
    await namespace.kubectl(['apply', '-f', '-'], { input: manifests.replace(/hopgate:\d+\.\d+\.\d+/g, image) });
  }
  for (const app of ['app', 'store'])
    await namespace.kubectl(['rollout', 'status', `deployment/${app}`, '--timeout=180s']);
  await until(async () => assert.equal((await readyPods(namespace, 'hopgate')).length, pods));
  const client = await connect(namespace, 'hopgate');
  await onEveryPod(async () => {
    const { status } = await client.request('/downloads/hello.txt', asTenant('warm-up'));
    assert.equal(status, 200);
  });
  return client;
}

/** Waits until `check` passes so many times in a row that each of a few pods behind one address must have passed it. */
export function onEveryPod(check) {
  return until(async () => {
    for (let i = 0; i < 40; i++) await check();
  });
}

/** The sum of a metric's series whose labels contain `labels`, in a gateway or operator pod. */
export async function metricOf(namespace, pod, name, labels = '') {
  const text = await namespace.proxy(`pods/${pod.metadata.name}:9901`, '/metrics');
  const series = text.split('\n').filter((line) => line.split(/[{ ]/)[0] === name && line.includes(labels));
  return series.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}

export function variableOf(namespace, pod, name) {
  return namespace.kubectl(['exec', pod.metadata.name, '--', 'sh', '-c', `printf %s "$${name}"`]);
}

export async function operatorPods() {
  return (await system.list('pods', '-l', 'app.kubernetes.io/name=hopgate-operator')).filter(isReady);
}

export async function leadingOperator() {
  const { spec } = await system.get('lease/hopgate-operator');
  const leader = (await operatorPods()).find(({ metadata }) => spec.holderIdentity?.startsWith(`${metadata.name}@`));
  assert.ok(leader, `The Lease is held by ${spec.holderIdentity}`);
  return leader;
}
