// Builders for the resources that most tests need. Everything is in the namespace `default` unless it says otherwise.
const GATEWAY_API = 'gateway.networking.k8s.io';

function metadata(id, more) {
  const [name, namespace = 'default'] = id.split('/').reverse();
  return { name, namespace, ...more };
}

export function gateway(listeners = [{ name: 'http', port: 80, protocol: 'HTTP' }], spec = {}) {
  const open = listeners.map((listener) => ({ allowedRoutes: { namespaces: { from: 'All' } }, ...listener }));
  return {
    apiVersion: `${GATEWAY_API}/v1`,
    kind: 'Gateway',
    metadata: metadata('edge'),
    spec: { gatewayClassName: 'hopgate', listeners: open, ...spec },
  };
}

/** A Service on port 80 and its EndpointSlices, for backends on those loopback ports. */
export function service(id, ports, { appProtocol, address = '127.0.0.1' } = {}) {
  const { name } = metadata(id);
  const slices = [ports].flat().map((port) => ({
    apiVersion: 'discovery.k8s.io/v1',
    kind: 'EndpointSlice',
    metadata: metadata(`${id}-${port}`, { labels: { 'kubernetes.io/service-name': name } }),
    addressType: address.includes(':') ? 'IPv6' : 'IPv4',
    ports: [{ name: 'http', port }],
    endpoints: [{ addresses: [address] }],
  }));
  const spec = { ports: [{ name: 'http', port: 80, ...(appProtocol && { appProtocol }) }] };
  return [{ apiVersion: 'v1', kind: 'Service', metadata: metadata(id), spec }, ...slices];
}

/** An HTTPRoute of one rule, to the Service of the same name unless `backend` or `rules` say otherwise. */
export function route(id, { path = '/', backend = metadata(id).name, internal, hostnames, rules, ...rule } = {}) {
  const matches = [{ path: { type: 'PathPrefix', value: path } }];
  return {
    apiVersion: `${GATEWAY_API}/v1`,
    kind: 'HTTPRoute',
    metadata: metadata(id, internal && { annotations: { 'hopgate.io/internal': 'true' } }),
    spec: {
      parentRefs: [{ name: 'edge', namespace: 'default' }],
      ...(hostnames && { hostnames }),
      rules: rules ?? [{ matches, backendRefs: [{ name: backend, port: 80 }], ...rule }],
    },
  };
}

/** A policy on the named HTTPRoutes of its namespace. */
export function policy(kind, id, routes, spec = {}) {
  const targetRefs = [routes].flat().map((name) => ({ group: GATEWAY_API, kind: 'HTTPRoute', name }));
  return { apiVersion: 'hopgate.io/v1alpha1', kind, metadata: metadata(id), spec: { targetRefs, ...spec } };
}

/** On the Service of the same name, unless the spec has `targetRefs`. */
export function backendPolicy(id, spec = {}) {
  const targetRefs = [{ group: '', kind: 'Service', name: metadata(id).name }];
  return policy('BackendPolicy', id, [], { targetRefs, ...spec });
}

/** A route with a user's filter attached, and the ConfigMap that names the filter and holds its `options`. */
export function filteredRoute(id, filter, { options, ...rest } = {}) {
  const filters = [{ type: 'ExtensionRef', extensionRef: { group: '', kind: 'ConfigMap', name: metadata(id).name } }];
  const configMap = { apiVersion: 'v1', kind: 'ConfigMap', metadata: metadata(id), data: { filter, ...options } };
  return [route(id, { filters, ...rest }), configMap];
}

export const CREDENTIAL = { 'hopgate.io/credential': 'true' };

/** As the API server stores it, with its values in Base64. */
export function secret(id, values, labels) {
  const data = Object.entries(values).map(([key, value]) => [key, Buffer.from(value).toString('base64')]);
  return {
    apiVersion: 'v1',
    kind: 'Secret',
    metadata: metadata(id, labels && { labels }),
    data: Object.fromEntries(data),
  };
}
