// How long the translator takes for one route added beside 3,000, each with a Service, endpoints and a rate limit.
// Then the same for an Ingress beside 3,000.
import { createTranslator } from '../../operator/translate/index.ts';
import type { Resource } from '../../operator/translate/types.ts';
import { percentile } from '../harness/statistics.ts';

const ROUTES = 3000;
const ADDITIONS = 200;
const GATEWAY_API = 'gateway.networking.k8s.io';

function resource(apiVersion: string, kind: string, name: string, body: object, labels = {}): Resource {
  return { apiVersion, kind, metadata: { name, namespace: 'default', labels }, ...body };
}

function route(name: string, backend: string): Resource {
  const rule = { matches: [{ path: { value: `/${name}` } }], backendRefs: [{ name: backend, port: 80 }] };
  return resource(`${GATEWAY_API}/v1`, 'HTTPRoute', name, { spec: { parentRefs: [{ name: 'edge' }], rules: [rule] } });
}

function application(name: string): Resource[] {
  const slice = { addressType: 'IPv4', ports: [{ port: 8080 }], endpoints: [{ addresses: ['10.0.0.1'] }] };
  const limit = { targetRefs: [{ kind: 'HTTPRoute', name }], limit: { tokens: 100, per: '1s' } };
  return [
    route(name, name),
    resource('v1', 'Service', name, { spec: { ports: [{ port: 80 }] } }),
    resource('discovery.k8s.io/v1', 'EndpointSlice', name, slice, { 'kubernetes.io/service-name': name }),
    resource('hopgate.io/v1alpha1', 'RateLimitDescriptor', name, { spec: limit }),
  ];
}

const listeners = [{ name: 'http', port: 80, protocol: 'HTTP' }];
const resources = [
  resource(`${GATEWAY_API}/v1`, 'Gateway', 'edge', { spec: { gatewayClassName: 'hopgate', listeners } }),
  resource(`${GATEWAY_API}/v1`, 'GatewayClass', 'hopgate', {
    spec: { controllerName: 'hopgate.io/gateway-controller' },
  }),
  ...Array.from({ length: ROUTES }, (_, index) => application(`app-${index}`)).flat(),
];
const translate = createTranslator();

/** Milliseconds, after checking that the result is whole. */
function timed(put: Resource[], routes: number): number {
  const started = performance.now();
  const { gateways, problems } = translate({ put, deleted: [] }, { standalone: false });
  const elapsed = performance.now() - started;
  const served = gateways.get('default/edge')?.pieces.routes.reduce((sum, { size }) => sum + size, 0);
  if (served !== routes || problems.length > 0) throw new Error(`${served} routes and ${problems.length} problems`);
  return elapsed;
}

const first = timed(resources, ROUTES);
const times = Array.from({ length: ADDITIONS }, (_, index) =>
  timed([route(`added-${index}`, 'app-0')], ROUTES + index + 1),
);
const at = (share: number) => percentile(times, share).toFixed(1);

console.log(`First translation of ${ROUTES} routes (${ROUTES * 4} resources): ${first.toFixed(0)} ms`);
console.log(
  `One route added: median ${at(0.5)} ms, p99 ${at(0.99)} ms (the whole path to its first 200 has 30 and 100)`,
);

/** With a redirect to HTTPS, a rewrite and a body limit, and an annotation that warns. */
function ingress(name: string, host: string, service: string): Resource {
  const backend = { service: { name: service, port: { number: 80 } } };
  const paths = [{ path: `/${name}/(.*)`, pathType: 'ImplementationSpecific', backend }];
  const spec = { ingressClassName: 'nginx', tls: [{ hosts: [host] }], rules: [{ host, http: { paths } }] };
  const made = resource('networking.k8s.io/v1', 'Ingress', name, { spec });
  const annotations = {
    'nginx.ingress.kubernetes.io/rewrite-target': '/$1',
    'nginx.ingress.kubernetes.io/proxy-buffering': 'on',
  };
  return { ...made, metadata: { ...made.metadata, annotations } };
}

for (const hosts of [ROUTES, 1]) {
  const translateIngresses = createTranslator();
  const at = (index: number) => `host-${index % hosts}.test`;
  const timedIngresses = (put: Resource[], count: number): number => {
    const started = performance.now();
    const { gateways } = translateIngresses(
      { put, deleted: [] },
      { standalone: false, ingress: { classes: ['nginx'] } },
    );
    const elapsed = performance.now() - started;
    const served = gateways.get('default/edge')?.pieces.routes.reduce((sum, { size }) => sum + size, 0);
    if (served !== 2 * count) throw new Error(`${served} routes for ${count} Ingresses`);
    return elapsed;
  };
  const ingresses = Array.from({ length: ROUTES }, (_, index) => ingress(`app-${index}`, at(index), `app-${index}`));
  const others = resources.filter(({ kind }) => kind !== 'HTTPRoute' && kind !== 'RateLimitDescriptor');
  const whole = timedIngresses([...others, ...ingresses], ROUTES);
  const each = Array.from({ length: ADDITIONS }, (_, index) =>
    timedIngresses([ingress(`added-${index}`, at(index), 'app-0')], ROUTES + index + 1),
  );
  const [median, p99] = [0.5, 0.99].map((share) => percentile(each, share).toFixed(1));
  console.log(
    `${ROUTES} Ingresses on ${hosts} hosts: ${whole.toFixed(0)} ms. One added: median ${median} ms, p99 ${p99} ms`,
  );
}
