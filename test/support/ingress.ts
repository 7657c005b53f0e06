import { parseAllDocuments, stringify } from 'yaml';
import { translate } from '../../operator/translate/index.ts';
import { convertIngresses } from '../../operator/translate/ingress/front.ts';
import { startGateway } from './gateway.ts';
import { startBackend } from './http.ts';
import { gateway, service } from './manifests.ts';

export const OPTIONS = { classes: ['nginx', 'plain'] };

export const EDGE = gateway([
  { name: 'http', port: 80, protocol: 'HTTP' },
  { name: 'https', port: 443, protocol: 'HTTPS', tls: { options: { 'hopgate.io/certificates': 'Routes' } } },
]);

export const backendOf = (name, port = 80) => ({
  service: { name, port: typeof port === 'string' ? { name: port } : { number: port } },
});

/** Each path is `TYPE PATH SERVICE`, where `Text` is ImplementationSpecific. `annotations` lack ingress-nginx's prefix. */
export function ingress(id, host, paths, annotations = {}, { created, ...spec } = {}) {
  const [name, namespace = 'default'] = id.split('/').reverse();
  const http = {
    paths: paths.map((line) => {
      const [type, path, backend, port] = line.split(' ');
      return { path, pathType: type === 'Text' ? 'ImplementationSpecific' : type, backend: backendOf(backend, port) };
    }),
  };
  const named = Object.entries(annotations).map(([key, value]) => [
    key.includes('/') ? key : `nginx.ingress.kubernetes.io/${key}`,
    value,
  ]);
  const age = created && { creationTimestamp: `${created}-01-01T00:00:00Z` };
  return {
    apiVersion: 'networking.k8s.io/v1',
    kind: 'Ingress',
    metadata: { name, namespace, annotations: Object.fromEntries(named), ...age },
    spec: { ingressClassName: 'nginx', ...(paths.length > 0 && { rules: [{ ...(host && { host }), http }] }), ...spec },
  };
}

/** Services whose backends answer with their name and the target that they got. */
export async function echoServices(t, ...ids) {
  const backends = {};
  for (const id of ids) {
    backends[id] = await startBackend(t, (request, response) => {
      response.statusCode = Number(request.headers['x-status'] ?? 200);
      request.resume().on('end', () => response.end(`${id} ${request.url}`));
    });
  }
  return { backends, services: ids.map((id) => service(id, backends[id].port)) };
}

/** With each Ingress replaced by what `hopgate convert` prints for it. */
export function converted(resources) {
  const all = resources.flat(Infinity);
  const printed = convertIngresses(all, OPTIONS).resources.map((resource) => stringify(resource));
  return [
    all.filter(({ kind }) => kind !== 'Ingress'),
    parseAllDocuments(printed.join('---\n')).map((document) => document.toJS()),
  ];
}

export function problemsOf(resources, options = {}) {
  const { problems } = translate([EDGE, resources].flat(Infinity), { standalone: true, ingress: OPTIONS, ...options });
  return problems.map(
    ({ resource, warning, message }) => `${warning ? 'warning' : 'problem'} ${resource.metadata.name}: ${message}`,
  );
}

/** `ask` gives a backend's text, or else the status with any Location. */
export async function startIngresses(t, resources, form = 'served', edge = EDGE) {
  const all = [edge, resources];
  const options = { allowProblems: true, ingress: form === 'served' ? OPTIONS : undefined };
  const site = await startGateway(t, form === 'served' ? all : converted(all), options);
  const get = (url, { headers, tls, ...rest } = {}) => {
    const [, scheme = 'http', host, path] = /^(?:(\w+):\/\/)?([^/]+)(.*)$/.exec(url);
    const secure = scheme === 'https' && {
      listener: 443,
      tls: { servername: host, rejectUnauthorized: false, ...tls },
    };
    return site.send(path, { headers: { Host: host, ...headers }, ...secure, ...rest });
  };
  return { ...site, get, ask: async (url, options) => answerOf(await get(url, options)) };
}

export function answerOf({ status, text, headers }) {
  return status === 200 ? text : [status, headers.location ?? []].flat().join(' ');
}

/** Runs a test on the served Ingresses, and again on their converted form. */
export async function inBothForms(t, resources, check, edge = EDGE) {
  for (const form of ['served', 'converted'])
    await t.test(form, async (t) => check(await startIngresses(t, resources, form, edge), form));
}
