// As much of Kubernetes' API server as the operator uses, for what needs no cluster. test/cluster has the real one.
import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { json } from 'node:stream/consumers';
import { kindNamed } from '../../operator/kube/kinds.ts';
import { listen } from './http.ts';

const PATH = /^\/(?:api|apis\/[^/]+)\/[^/]+\/(?:namespaces\/([^/]+)\/)?([^/]+)(?:\/([^/]+))?/;

function isSelected(object, namespace, selector) {
  if (namespace !== undefined && object.metadata.namespace !== namespace) return false;
  return (selector?.split(',') ?? []).every((term) => {
    const [, field, negated, value] = /^(.*?)(!?)=(.*)$/.exec(term);
    return ((field === 'type' ? object.type : object.metadata.name) === value) !== Boolean(negated);
  });
}

function* listText(items, metadata) {
  yield `{"metadata":${JSON.stringify(metadata)},"items":[`;
  for (const [index, item] of items.entries()) yield `${index > 0 ? ',' : ''}${JSON.stringify(item)}`;
  yield ']}';
}

/**
 * `calls` lists what it was asked, and `sent` names every object that left it with its contents. `intercept` may answer
 * a call by itself, and then returns true.
 */
export async function startApiServer(t) {
  const objects = new Map();
  const history = [];
  const watches = new Set();
  const api = { calls: [], sent: new Set(), intercept: () => false };
  const all = (plural) => objects.get(plural) ?? objects.set(plural, new Map()).get(plural);

  function record(type, resource) {
    const { plural } = kindNamed(resource.kind);
    const metadata = { generation: 1, uid: 'uid', ...resource.metadata, resourceVersion: `${history.length + 1}` };
    const event = { type, plural, object: { ...resource, metadata } };
    const id = `${metadata.namespace}/${metadata.name}`;
    if (type === 'DELETED') all(plural).delete(id);
    else all(plural).set(id, event.object);
    history.push(event);
    for (const watch of watches) watch.tell(event);
    return event.object;
  }

  function read(request, response, { namespace, plural, query }) {
    const selected = (object) => isSelected(object, namespace, query.get('fieldSelector'));
    const shown = (object) => {
      if (request.headers.accept.includes('as=PartialObjectMetadata')) return { metadata: object.metadata };
      api.sent.add(`${object.kind}/${object.metadata.name}`);
      return object;
    };
    if (!query.has('watch')) {
      const items = [...all(plural).values()].filter(selected);
      const from = Number(query.get('continue'));
      const to = from + Number(query.get('limit') ?? Infinity);
      const metadata = { resourceVersion: `${history.length}`, ...(to < items.length && { continue: `${to}` }) };
      return Readable.from(listText(items.slice(from, to).map(shown), metadata)).pipe(response);
    }
    const tell = ({ type, object, ...event }) => {
      if (event.plural === plural && selected(object))
        response.write(`${JSON.stringify({ type, object: shown(object) })}\n`);
    };
    const watch = { tell, response };
    watches.add(watch);
    response.on('close', () => watches.delete(watch)).flushHeaders();
    history.slice(Number(query.get('resourceVersion'))).forEach(tell);
  }

  function write(body, { namespace, plural, name }) {
    if (plural === 'tokenreviews') {
      const user = { username: `system:serviceaccount:${body.spec.token}` };
      return { status: { authenticated: true, audiences: body.spec.audiences, user } };
    }
    const known = all(plural).get(`${namespace}/${name}`);
    if (plural === 'leases')
      return record('MODIFIED', { ...body, kind: 'Lease', metadata: { namespace, name: 'lease' } });
    return known && body.status ? record('MODIFIED', { ...known, status: { ...known.status, ...body.status } }) : body;
  }

  const server = createServer(async (request, response) => {
    const { pathname, searchParams: query } = new URL(request.url, 'http://api');
    const [, namespace, plural, name] = PATH.exec(pathname);
    const call = { namespace, plural, name, query };
    api.calls.push(call);
    if (await api.intercept(call, response)) return;
    if (request.method !== 'GET')
      return response.end(JSON.stringify(write(await json(request).catch(() => ({ spec: {} })), call)));
    if (name === undefined) return read(request, response, call);
    const object = all(plural).get(`${namespace}/${name}`);
    response.writeHead(object ? 200 : 404).end(JSON.stringify(object ?? {}));
  });

  return Object.assign(api, {
    port: (await listen(t, server)).port,
    put: (...resources) => resources.flat(Infinity).map((resource) => record('MODIFIED', resource)),
    delete: (resource) => record('DELETED', resource),
    get: (kind, id) => all(kindNamed(kind).plural).get(id),
    /** Ends every watch with that status, so that it sees nothing that comes after. */
    endWatches(status) {
      for (const { response } of watches) response.end(`${JSON.stringify({ type: 'ERROR', object: status })}\n`);
      watches.clear();
    },
  });
}
