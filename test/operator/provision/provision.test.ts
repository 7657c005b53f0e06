import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import fc from 'fast-check';
import { parse } from 'yaml';
import { RELEASE } from '../../../gateway/process/config-stream/protocol.ts';
import { parseRedisUrl } from '../../../gateway/services/redis/url.ts';
import { labelValue, resourceName } from '../../../operator/api/names.ts';
import { desiredObjects } from '../../../operator/provision/objects.ts';
import { observeGateway } from '../../../operator/provision/observation.ts';
import { gatewayParameters } from '../../../operator/provision/parameters.ts';
import { planGateway } from '../../../operator/provision/plan.ts';

const values = parse(readFileSync(new URL('../../../charts/hopgate/values.yaml', import.meta.url), 'utf8'));
const settings = {
  host: 'operator.test',
  defaults: gatewayParameters.strip().parse(values.gateway),
  redis: { url: 'redis://shared', password: 'shared-password' },
  cacheRedis: { url: 'redis://shared-cache' },
  filters: {},
  tls: { key: 'key', authority: 'authority' },
  pod: { ...values.gateway, image: 'hopgate:1', imagePullSecrets: [], labels: {}, annotations: {} },
};

function gatewayWith(spec = {}, status = {}) {
  const metadata = { name: 'edge', namespace: 'team', uid: 'u', generation: 2 };
  return {
    apiVersion: 'gateway.networking.k8s.io/v1',
    kind: 'Gateway',
    metadata,
    spec: { gatewayClassName: 'hopgate', ...spec },
    status,
  };
}

function planWith(text, secret) {
  const gateway = gatewayWith({ infrastructure: { parametersRef: { group: '', kind: 'ConfigMap', name: 'p' } } });
  return planGateway(gateway, settings, (kind) => (kind === 'Secret' ? secret : { 'parameters.yaml': text }));
}

test("any Gateway name gives a valid Service name and label, and never another Gateway's", () => {
  const names = fc.stringMatching(/^[a1]([a.-]{0,250}a)?$/, { size: 'max' });
  const property = fc.property(names, (name) => {
    assert.match(resourceName(name), /^[a-z][-a-z0-9]{0,61}[a-z0-9]$/);
    assert.match(labelValue(name), /^[a-z0-9]([-.a-z0-9]{0,61}[a-z0-9])?$/);
    const lookalikes = [
      name.replaceAll('.', '-'),
      `${name}a`,
      `g${name}`,
      resourceName(name),
      resourceName(name).slice(0, -8),
    ];
    for (const other of lookalikes) if (other !== name) assert.notEqual(resourceName(other), resourceName(name));
  });
  fc.assert(property, { seed: 1 });
});

test("what the pods need raises the autoscaler's minimum, within its bounds, and changes nothing else", () => {
  const plan = planWith('autoscaling: {minReplicas: 2, maxReplicas: 5}');
  const objectsFor = (needed) => desiredObjects(gatewayWith(), [80], plan, settings, needed);
  const isAutoscaler = ({ kind }) => kind === 'HorizontalPodAutoscaler';
  const seen = [0, 2, 3, 9].map((needed) => {
    const { spec, metadata } = objectsFor(needed).find(isAutoscaler);
    return [spec.minReplicas, metadata.annotations['hopgate.io/needed-replicas']];
  });
  assert.deepEqual(seen, [
    [2, undefined],
    [2, undefined],
    [3, '3'],
    [5, '5'],
  ]);
  const others = (needed) => objectsFor(needed).filter((object) => !isAutoscaler(object));
  assert.deepEqual(others(4), others(0));
});

test("a Gateway's parameters lie over the chart's, and null removes one", () => {
  const { parameters } = planWith('autoscaling: {maxReplicas: 50}\nresources: {limits: null}');
  assert.deepEqual(parameters.autoscaling, { ...values.gateway.autoscaling, maxReplicas: 50 });
  assert.deepEqual(parameters.resources, { requests: values.gateway.resources.requests });
  assert.deepEqual(planWith('# nothing yet').parameters, settings.defaults);
});

test('bad parameters are refused with their cause', () => {
  for (const [text, cause] of [
    ['image: other', /Unrecognized key: "image"/],
    ['service: {externalIPs: [10.0.0.1]}', /service: Unrecognized key: "externalIPs"/],
    ['autoscaling: {minReplicas: 99}', /minReplicas must not exceed/],
    ['shutdownDelay: $(POD_NAME)', /shutdownDelay: must be a duration/],
    ['[', /is not YAML/],
    ['a: &a 1\nb: *a', /is not YAML/],
    ['- 1', /expected object/],
    ['#'.repeat(20_000), /is longer than/],
    [undefined, /there is no ConfigMap p with the key parameters.yaml/],
  ]) {
    const { reason, message } = planWith(text);
    assert.equal(reason, 'InvalidParameters');
    assert.match(message, cause);
  }
});

test('a Gateway with a Redis of its own gets its own password, and nothing of the shared ones', () => {
  assert.equal(parseRedisUrl(planWith('').bootstrap.redis).password, 'shared-password');
  const password = '$& p@ss/w:rd%';
  const text = 'redis: {url: "rediss+sentinel://user@a:1,b:2/main", secretName: s}';
  const { bootstrap } = planWith(text, { 'hopgate-redis-password': btoa(password) });
  const address = parseRedisUrl(bootstrap.redis);
  assert.deepEqual([address.username, address.password, address.primary], ['user', password, 'main']);
  assert.doesNotMatch(JSON.stringify(bootstrap), /shared/);
  assert.notEqual(planWith(text, { 'hopgate-redis-password': btoa('new') }).bootstrap.digest, bootstrap.digest);
  assert.equal(planWith('redis: {url: "redis://own"}').bootstrap.redis, 'redis://own');
});

test("a Gateway's annotations reach its pods' ServiceAccount, where IRSA looks for a role", () => {
  const annotations = { 'eks.amazonaws.com/role-arn': 'arn:aws:iam::111122223333:role/gateway' };
  const objects = desiredObjects(gatewayWith({ infrastructure: { annotations } }), [80], planWith(''), settings);
  const [account, deployment] = ['ServiceAccount', 'Deployment'].map((kind) => objects.find((o) => o.kind === kind));
  assert.partialDeepStrictEqual(account.metadata.annotations, annotations);
  assert.equal(deployment.spec.template.spec.serviceAccountName, deployment.metadata.name);
  assert.equal(account.metadata.name, deployment.metadata.name);
});

test('infrastructure metadata can neither redirect the selector nor loosen the pod', () => {
  const labels = { 'app.kubernetes.io/instance': 'other-hopgate' };
  const annotations = {
    'container.apparmor.security.beta.kubernetes.io/gateway': 'unconfined',
    'k8s.v1.cni.cncf.io/networks': 'x',
    kept: 'yes',
  };
  const objects = desiredObjects(
    gatewayWith({ infrastructure: { labels, annotations } }),
    [80, 9901],
    planWith(''),
    settings,
  );
  const specOf = (wanted) => objects.find(({ kind }) => kind === wanted).spec;
  const { template, replicas } = specOf('Deployment');
  assert.equal(template.metadata.labels['app.kubernetes.io/instance'], 'edge-hopgate');
  assert.deepEqual(template.metadata.annotations, {
    kept: 'yes',
    'cluster-autoscaler.kubernetes.io/safe-to-evict': 'true',
    'hopgate.io/release': RELEASE,
  });
  assert.equal(replicas, undefined);
  assert.deepEqual(
    specOf('Service').ports.map(({ port }) => port),
    [80],
  );
});

test('Programmed means that every ready pod runs the current generation', () => {
  const report = (pod, generation, refusal) => ({ pod, generation, refusal });
  const wasProgrammed = (observedGeneration) =>
    gatewayWith({}, { conditions: [{ type: 'Programmed', status: 'True', observedGeneration }] });
  const reasonFor = (evidence) =>
    observeGateway({
      gateway: gatewayWith(),
      plan: planWith(''),
      service: { spec: { clusterIPs: ['10.0.0.1'] } },
      deployment: { status: { readyReplicas: 2 } },
      reports: [report('a', 2), report('b', 2)],
      inGrace: true,
      ...evidence,
    }).notProgrammed?.reason;

  assert.equal(reasonFor({}), undefined);
  assert.equal(reasonFor({ deployment: { status: {} } }), 'Pending');
  assert.equal(reasonFor({ deployment: { status: { conditions: [{ type: 'ReplicaFailure' }] } } }), 'NoResources');
  assert.equal(reasonFor({ service: undefined }), 'AddressNotAssigned');
  assert.equal(reasonFor({ reports: [report('a', 2), report('b', 1)] }), 'Pending');
  assert.equal(reasonFor({ reports: [report('a', 2), report('a', 2)] }), 'Pending');
  assert.equal(reasonFor({ reports: [report('a', 2), report('b', 2, 'no')], gateway: wasProgrammed(2) }), 'Invalid');
  assert.equal(reasonFor({ reports: [], gateway: wasProgrammed(2) }), undefined);
  assert.equal(reasonFor({ reports: [], gateway: wasProgrammed(1) }), 'Pending');
  assert.equal(reasonFor({ reports: [], gateway: wasProgrammed(2), inGrace: false }), 'Pending');
});

test('a static address is shown only once it is granted, in any spelling', () => {
  const gateway = gatewayWith({ addresses: [{ value: '2001:DB8:0::1' }] });
  const observe = (ingress) => {
    const service = { spec: { clusterIPs: ['10.0.0.1'] }, status: { loadBalancer: { ingress } } };
    const plan = planGateway(gateway, settings, () => undefined);
    const { addresses, notProgrammed } = observeGateway({ gateway, plan, service, reports: [] });
    return [notProgrammed.reason, ...addresses.map(({ value }) => value)];
  };
  assert.deepEqual(observe([]), ['AddressNotAssigned']);
  assert.deepEqual(observe([{ ip: '2001:db8::2' }]), ['AddressNotUsable']);
  assert.deepEqual(observe([{ ip: '2001:db8::1' }]), ['Pending', '2001:db8::1']);
});

test('an address that is private, or of an unknown scope, is never asked of a load balancer', () => {
  const serviceFor = (...addresses) => {
    const gateway = gatewayWith({ addresses });
    const plan = planGateway(gateway, settings, () => undefined);
    const { spec } = desiredObjects(gateway, [80], plan, settings).find(({ kind }) => kind === 'Service');
    return [spec.type, spec.loadBalancerIP];
  };
  const unknown = { routability: 'example.com/Vpc', value: '10.0.0.1' };
  assert.deepEqual(serviceFor(), ['LoadBalancer', undefined]);
  assert.deepEqual(serviceFor({ routability: 'Cluster' }), ['ClusterIP', undefined]);
  assert.deepEqual(serviceFor(unknown), ['ClusterIP', undefined]);
  assert.deepEqual(serviceFor({ value: '10.0.0.1', fromALaterRelease: true }), ['ClusterIP', undefined]);
  assert.deepEqual(serviceFor(unknown, { value: '192.0.2.1' }), ['LoadBalancer', '192.0.2.1']);
});

test('the cluster IP never stands in for a load balancer', () => {
  const observed = (parameters, { status, ingress, type = 'LoadBalancer' } = {}) => {
    const service = { spec: { type, clusterIPs: ['10.0.0.1'] }, status: { loadBalancer: { ingress } } };
    const pods = { deployment: { status: { readyReplicas: 1 } }, reports: [{ pod: 'a', generation: 2 }] };
    const evidence = { gateway: gatewayWith({}, status), plan: planWith(parameters), service, ...pods };
    const { addresses, loadBalancer, notProgrammed } = observeGateway(evidence);
    return [...addresses.map(({ value }) => value), loadBalancer, notProgrammed?.reason].join(' ').trim();
  };
  const was = (reason) => ({ status: { conditions: [{ type: 'hopgate.io/LoadBalancer', reason }] } });
  const waiting = 'service: {waitForLoadBalancer: true}';
  assert.equal(observed(''), 'Pending');
  assert.equal(observed('', was('Pending')), 'Pending');
  assert.equal(observed('', { type: 'ClusterIP' }), 'Pending');
  assert.equal(observed(waiting), 'Pending AddressNotAssigned');
  assert.equal(observed(waiting, { ingress: [{ hostname: 'lb.test' }] }), 'lb.test Granted');
  for (const reason of ['Granted', 'Withdrawn'])
    assert.equal(observed('', was(reason)), 'Withdrawn AddressNotAssigned');
  assert.equal(observed('service: {type: ClusterIP, waitForLoadBalancer: true}', was('Granted')), '10.0.0.1');
  assert.equal(observed('typo: 1', { status: { addresses: [{ value: '10.0.0.1' }] } }), 'Pending');
  assert.equal(observed('typo: 1', { type: 'ClusterIP' }), '10.0.0.1');
});

function podWith(pod, parameters = '') {
  const objects = desiredObjects(gatewayWith(), [80], planWith(parameters), {
    ...settings,
    pod: { ...settings.pod, ...pod },
  });
  return objects.find(({ kind }) => kind === 'Deployment').spec.template.spec;
}

test('each variable comes once, and after those that it refers to', () => {
  const given = {
    HOPGATE_OTLP: 'http://$(HOST_IP):$(PORT)',
    OTEL_RESOURCE_ATTRIBUTES: 'team=$(TEAM)',
    TEAM: '$(UNIT)-$(POD_NAME)-$(UNKNOWN)',
    UNIT: 'a',
    PORT: '4318',
    HOST_IP: '192.0.2.1',
    ONE: '$(OTHER)',
    OTHER: '$(ONE)$(OTHER)',
  };
  const { env } = podWith({ env: Object.entries(given).map(([name, value]) => ({ name, value })) }).containers[0];
  const expanded = {};
  for (const { name, value = 'field' } of env) {
    assert.ok(!(name in expanded), name);
    expanded[name] = value.replace(/\$\((\w+)\)/g, (text, referred) => expanded[referred] ?? text);
  }
  assert.equal(expanded.HOPGATE_OTLP, 'http://192.0.2.1:4318');
  assert.equal(expanded.OTEL_RESOURCE_ATTRIBUTES, 'team=a-field-$(UNKNOWN)');
  assert.ok('ONE' in expanded && 'OTHER' in expanded);
});

test("a pod names no user id, and the chart's affinity joins or replaces the one that keeps pods apart", () => {
  assert.doesNotMatch(JSON.stringify(podWith({})), /runAsUser|runAsGroup|fsGroup/);
  assert.deepEqual(Object.keys(podWith({ affinity: { nodeAffinity: {} } }).affinity), [
    'podAntiAffinity',
    'nodeAffinity',
  ]);
  assert.deepEqual(podWith({ affinity: { podAntiAffinity: {} } }).affinity, { podAntiAffinity: {} });
});

test("a pod's cache disk is a volume with some room to spare, and a size of 0 removes it", () => {
  function diskOf(parameters) {
    const { containers, volumes } = podWith({}, parameters);
    const variable = (name) => containers[0].env.find((each) => each.name === name)?.value;
    const mount = containers[0].volumeMounts.find(({ name }) => name === 'cache');
    assert.equal(variable('HOPGATE_CACHE_DISK'), mount?.mountPath);
    return [
      mount?.mountPath,
      variable('HOPGATE_CACHE_DISK_SIZE'),
      volumes.find(({ name }) => name === 'cache')?.emptyDir,
    ];
  }
  assert.deepEqual(diskOf(''), ['/var/cache/hopgate', '10Gi', { sizeLimit: '11328Mi' }]);
  assert.deepEqual(diskOf('cacheDisk: 1Gi'), ['/var/cache/hopgate', '1Gi', { sizeLimit: '1191Mi' }]);
  assert.deepEqual(diskOf('cacheDisk: 0'), [undefined, undefined, undefined]);

  const limited = (limit) => diskOf(`resources: {limits: {ephemeral-storage: ${limit}}}`).slice(1);
  assert.deepEqual(limited('20Gi'), ['10Gi', { sizeLimit: '11328Mi' }]);
  for (const limit of ['1.5Gi', 1.5 * 2 ** 30]) assert.deepEqual(limited(limit), ['1221Mi', { sizeLimit: '1408Mi' }]);
  assert.deepEqual(limited('100Mi'), [undefined, undefined]);
});

test('a pod requests ephemeral storage, and its Gateway may say how much', () => {
  const requested = (parameters) => podWith({}, parameters).containers[0].resources.requests['ephemeral-storage'];
  assert.equal(requested(''), '1Gi');
  assert.equal(requested('resources: {requests: {ephemeral-storage: 12Gi}}'), '12Gi');
});
