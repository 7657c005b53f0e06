import assert from 'node:assert/strict';
import { startGateway } from '../../../support/gateway.ts';
import { gateway, route, service } from '../../../support/manifests.ts';
import { answer, startScripted } from '../redirect/site.ts';

const backendRef = { name: 'auth', port: 80 };

export const overHttp = (http = {}, more = {}) => ({
  type: 'ExternalAuth',
  externalAuth: { protocol: 'HTTP', backendRef, http, ...more },
});

export const overGrpc = (grpc = {}, more = {}) => ({
  type: 'ExternalAuth',
  externalAuth: { protocol: 'GRPC', backendRef, grpc, ...more },
});

/**
 * The route `app` (/) with those filters, and the Services `app`, `store` and `auth`. The last allows everything until
 * its `handle` is replaced, unless `authPort` names another server. Clients ask for the host app.test.
 */
export async function startSite(t, filters, { rule, more = [], authPort, ...options } = {}) {
  const app = await startScripted(t, answer(200, {}, 'app'));
  const store = await startScripted(t, answer(200, {}, 'stored'));
  const auth = await startScripted(t, answer(200));
  const services = [service('app', app.port), service('store', store.port), service('auth', authPort ?? auth.port)];
  const routes = route('app', { filters: [filters].flat(), ...rule });
  const running = await startGateway(t, [gateway(), services, routes, more], options);
  const withHost = (rest = {}) => ({ ...rest, headers: { Host: 'app.test', ...rest.headers } });
  return {
    ...running,
    app,
    store,
    auth,
    send: (path, rest) => running.send(path, withHost(rest)),
    open: (path, rest) => running.open(path, withHost(rest)),
    checks: (outcome) => running.metric('hopgate_external_auth_checks_total', { outcome }),
  };
}

export function assertCause(response, status, cause) {
  assert.deepEqual([response.status, /details="(.*)"/.exec(response.headers['proxy-status'])?.[1]], [status, cause]);
}

/** Lets the HTTPRoutes of `default` refer to that kind in `namespace`. */
export const grant = (namespace, to) => ({
  apiVersion: 'gateway.networking.k8s.io/v1beta1',
  kind: 'ReferenceGrant',
  metadata: { name: 'grant', namespace },
  spec: { from: [{ group: 'gateway.networking.k8s.io', kind: 'HTTPRoute', namespace: 'default' }], to: [to] },
});
