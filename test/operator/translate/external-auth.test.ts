import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fieldName } from '../../../operator/api/schema.ts';
import { translate } from '../../../operator/translate/index.ts';
import { overGrpc, overHttp } from '../../gateway/filters/external-auth/site.ts';
import { gateway, route, service } from '../../support/manifests.ts';

const CLASS = {
  apiVersion: 'gateway.networking.k8s.io/v1',
  kind: 'GatewayClass',
  metadata: { name: 'hopgate' },
  spec: { controllerName: 'hopgate.io/gateway-controller' },
};

/** As a cluster stores it, whose CRDs may allow more than a file's schema does. */
function translateRule(rule) {
  const resources = [
    CLASS,
    gateway(),
    service('app', 1),
    service('auth', 2),
    service('other/auth', 3),
    route('app', rule),
  ];
  const { gateways, problems } = translate(resources.flat(), { standalone: false });
  const { routes, backends } = gateways.get('default/edge').config;
  const faults = problems.map(({ field, reason }) => `${fieldName(field)} ${reason}`);
  return { rule: Object.values(routes)[0].rules[0], backends, faults };
}

test('the prefix and the names are normalised, and the service becomes a backend', () => {
  const http = { path: 'a//b/', allowedHeaders: ['Cookie', 'cookie'], allowedResponseHeaders: ['X-User'] };
  const { rule, backends } = translateRule({ filters: [overHttp(http, { forwardBody: { maxSize: 9 } })] });
  assert.deepEqual(rule.filters, [
    {
      type: 'ExternalAuth',
      backend: 'default/auth:80',
      protocol: 'HTTP',
      path: '/a/b',
      allowedHeaders: ['cookie'],
      allowedResponseHeaders: ['x-user'],
      maxBodySize: 9,
    },
  ]);
  assert.equal(backends['default/auth:80'].protocol, 'http1');
});

test('a gRPC service is spoken to in HTTP/2 whatever its Service says', () => {
  const { rule, backends } = translateRule({ filters: [overGrpc()] });
  assert.equal(backends[rule.filters[0].backend].protocol, 'h2c');
});

test('a fault is named by its field, and closes the rule', () => {
  const cases = [
    [overHttp({ path: '/a/%2e%2e' }), 'http.path UnsupportedValue'],
    [overHttp({ allowedHeaders: ['a b'] }), 'http.allowedHeaders[0] UnsupportedValue'],
    [overHttp({ allowedResponseHeaders: ['a', ''] }), 'http.allowedResponseHeaders[1] UnsupportedValue'],
    [overGrpc({ allowedHeaders: ['a:'] }), 'grpc.allowedHeaders[0] UnsupportedValue'],
    [overHttp({}, { forwardBody: { maxSize: -1 } }), 'forwardBody.maxSize UnsupportedValue'],
    [overHttp({}, { forwardBody: { maxSize: 2 ** 30 } }), 'forwardBody.maxSize UnsupportedValue'],
    [overHttp({}, { backendRef: { name: 'gone', port: 80 } }), 'backendRef.name BackendNotFound'],
    [
      overHttp({}, { backendRef: { name: 'auth', namespace: 'other', port: 80 } }),
      'backendRef.namespace RefNotPermitted',
    ],
  ];
  for (const [filter, fault] of cases) {
    const { rule, faults } = translateRule({ filters: [filter] });
    assert.deepEqual(faults, [`spec.rules[0].filters[0].externalAuth.${fault}`]);
    assert.match(rule.invalid, /externalAuth/);
  }
});

test("it is refused among a backendRef's filters, which cache hits skip", () => {
  const { rule, faults } = translateRule({ backendRefs: [{ name: 'app', port: 80, filters: [overHttp()] }] });
  assert.deepEqual(faults, ['spec.rules[0].backendRefs[0].filters[0].externalAuth UnsupportedValue']);
  assert.match(rule.invalid, /among the rule's own filters/);
});
