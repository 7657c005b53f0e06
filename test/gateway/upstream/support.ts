import { startBackend } from '../../support/http.ts';
import { route } from '../../support/manifests.ts';

/** A backend that answers with its name, and with the `status` and `headers` that it has at that moment. */
export async function startNamed(t, name, status = 200) {
  const backend = await startBackend(t, (request, response) => {
    request.resume().on('end', () => response.writeHead(backend.status, backend.headers).end(name));
  });
  return Object.assign(backend, { status, headers: {} });
}

export const startSeveral = (t, count, status?) =>
  Promise.all(Array.from({ length: count }, (_, index) => startNamed(t, String(index), status)));

export const portsOf = (backends) => backends.map(({ port }) => port);

/** The route `app`, to Services with those weights. */
export function routeTo(weights, rule = {}) {
  const backendRefs = Object.entries(weights).map(([name, weight]) => ({ name, port: 80, weight }));
  return route('app', { backendRefs, ...rule });
}

/** How often each answer came, one request after the other: a 200's text, or else the status. */
export async function tally(edge, count, path = '/', options?) {
  const counts = {};
  for (let i = 0; i < count; i++) {
    const { status, text } = await edge.send(path, options);
    const answer = status === 200 ? text : status;
    counts[answer] = (counts[answer] ?? 0) + 1;
  }
  return counts;
}

export function clock() {
  let time = 1e12;
  return { now: () => time, pass: (milliseconds) => (time += milliseconds) };
}

/** It trusts the ConfigMap `ca`. */
export function backendTlsPolicy(name, hostname) {
  const validation = { hostname, caCertificateRefs: [{ group: '', kind: 'ConfigMap', name: 'ca' }] };
  const spec = { targetRefs: [{ group: '', kind: 'Service', name }], validation };
  return { apiVersion: 'gateway.networking.k8s.io/v1', kind: 'BackendTLSPolicy', metadata: { name }, spec };
}
