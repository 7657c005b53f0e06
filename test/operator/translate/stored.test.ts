// Resources as a cluster may store them, whose CRDs are older or newer than our copy of the schemas.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { Gateway } from '../../../gateway/server/gateway.ts';
import { admit } from '../../../operator/api/admit.ts';
import { kindOf } from '../../../operator/api/kinds.ts';
import { fieldName } from '../../../operator/api/schema.ts';
import { addressesOfStored } from '../../../operator/translate/addresses.ts';
import { createTranslator, translate } from '../../../operator/translate/index.ts';
import { CASES } from '../../golden/cases.ts';
import { certificate } from '../../support/certificates.ts';
import { send, startBackend } from '../../support/http.ts';
import { gateway, route, secret, service } from '../../support/manifests.ts';
import { mutationsOf, replaced } from '../api/mutations.ts';

const GROUP = 'gateway.networking.k8s.io';
const resource = (kind, name, spec, namespace = 'default') => ({
  apiVersion: `${GROUP}/v1`,
  kind,
  metadata: { name, namespace },
  spec,
});
const CLASS = resource('GatewayClass', 'hopgate', { controllerName: 'hopgate.io/gateway-controller' });
const { cert, key } = certificate('a.test');
const CERTIFICATE = secret('cert', { 'tls.crt': cert, 'tls.key': key, 'ca.crt': cert });
const HTTP = { name: 'http', port: 80, protocol: 'HTTP' };
const HTTPS = { name: 'https', port: 443, protocol: 'HTTPS', tls: { certificateRefs: [{ name: 'cert' }] } };
const TO_APP = { backendRefs: [{ name: 'app', port: 80 }] };
const at = (value) => ({ matches: [{ path: { value } }], ...TO_APP });
const brief = (conditions) =>
  conditions.map(({ type, status, reason }) => `${type}=${status}${reason === type ? '' : ` ${reason}`}`);

function stored(resources, options) {
  const { gateways, statuses, problems } = translate([CLASS, CERTIFICATE, resources].flat(Infinity), {
    standalone: false,
    ...options,
  });
  return {
    config: gateways.get('default/edge')?.config,
    gateways,
    problems: problems.map(({ field, warning }) => `${warning ? 'warning ' : ''}${fieldName(field)}`),
    statusOf: (name) => statuses.find(({ resource }) => resource.metadata.name === name).status,
  };
}

/** Serves them beside a route that takes every path, to which a request must never fall. */
async function serve(t, ...resources) {
  const [app, other] = [await startBackend(t), await startBackend(t, (_, response) => response.writeHead(418).end())];
  const result = stored([gateway(), service('app', app.port), service('other', other.port), route('other'), resources]);
  const pod = new Gateway({ bind: '127.0.0.1', bindPort: () => 0, accessLog: false });
  t.after(() => pod.close(0));
  await pod.apply([result.config]);
  const get = async (path, options) => (await send(pod.boundPort(80), path, options)).status;
  return { ...result, app, get };
}

describe('what some release accepts is served', () => {
  const cases = {
    'no retries': [{ ...at('/a'), retry: { attempts: 0 } }],
    'negative attempts, and a code twice': [{ ...at('/a'), retry: { attempts: -1, codes: [503, 503] } }],
    'two rules of one name': ['/a', '/b'].map((path) => ({ name: 'same', ...at(path) })),
    'more rules than 1.7 allows': Array.from({ length: 40 }, (_, index) => at(index < 39 ? `/${index}` : '/a')),
    'an origin of another scheme': [
      { ...at('/a'), filters: [{ type: 'CORS', cors: { allowOrigins: ['app://local'] } }] },
    ],
    'a breach of a CEL rule': [{ ...at('/a'), timeouts: { request: '1h', backendRequest: '2h' } }],
    'a method that is new': [
      { ...TO_APP, matches: [{ path: { value: '/q' }, method: 'QUERY' }, { path: { value: '/a' } }] },
    ],
  };
  for (const [name, rules] of Object.entries(cases)) {
    test(name, async (t) => {
      const { get, problems, statusOf } = await serve(t, route('app', { rules }));
      assert.deepEqual([await get('/a'), problems], [200, []]);
      assert.deepEqual(brief(statusOf('app').parents[0].conditions), ['Accepted=True', 'ResolvedRefs=True']);
    });
  }

  test('a TLSRoute of v1alpha2 with no hostnames, in a cluster and in a file', () => {
    const listener = { name: 'tls', port: 443, protocol: 'TLS', tls: { mode: 'Passthrough' } };
    const old = {
      ...resource('TLSRoute', 'app', { parentRefs: [{ name: 'edge' }], rules: [TO_APP] }),
      apiVersion: `${GROUP}/v1alpha2`,
    };
    for (const standalone of [false, true]) {
      const { config, problems } = stored([gateway([listener]), service('app', 1), old], { standalone });
      assert.deepEqual([Object.keys(config.routes), problems], [['TLSRoute/default/app'], []]);
    }
  });

  test("a backendRef's own rewrite", async (t) => {
    const filters = [
      { type: 'URLRewrite', urlRewrite: { path: { type: 'ReplacePrefixMatch', replacePrefixMatch: '/b' } } },
    ];
    const { get, app } = await serve(
      t,
      route('app', { path: '/a', backendRefs: [{ name: 'app', port: 80, filters }] }),
    );
    assert.deepEqual([await get('/a/c'), app.requests[0].url], [200, '/b/c']);
  });

  test('a slice keeps its other endpoints beside one that cannot be used', () => {
    const [app, slice] = service('app', 1);
    const endpoints = [{ addresses: ['010.0.0.1'] }, { addresses: ['10.0.0.2'] }];
    const { config } = stored([
      gateway(),
      route('app'),
      app,
      { ...slice, ports: [{ name: 'x', port: 0 }, ...slice.ports], endpoints },
    ]);
    assert.deepEqual(config.backends['default/app:80'].endpoints, [{ host: '10.0.0.2', port: 1 }]);
  });
});

describe('a rule with something unknown answers 500 and keeps its matches', () => {
  const header = { type: 'RequestHeaderModifier', requestHeaderModifier: { set: [{ name: 'a:b', value: 'c' }] } };
  const cases = [
    ['jwt', { jwt: { issuer: 'a' } }],
    ['retry.budget', { retry: { budget: 1 } }],
    ['retry.attempts', { retry: { attempts: 'many' } }],
    ['timeouts.request', { timeouts: { request: '1d' } }],
    ['sessionPersistence.idleTimeout', { sessionPersistence: { sessionName: 'a', idleTimeout: '1h' } }],
    ['filters[0].type', { filters: [{ type: 'Waf', waf: {} }] }],
    ['filters[0].requestHeaderModifier.set[0].name', { filters: [header] }],
    ['filters[0].urlRewrite.hostname', { filters: [{ type: 'URLRewrite', urlRewrite: { hostname: 'a\r\nb' } }] }],
    ['backendRefs[0].zone', { backendRefs: [{ name: 'app', port: 80, zone: 'a' }] }],
    ['backendRefs[0].weight', { backendRefs: [{ name: 'app', port: 80, weight: -1 }] }],
    ['matches[0].cookies', { matches: [{ path: { value: '/a' }, cookies: [] }] }],
    ['matches[0].path.type', { matches: [{ path: { type: 'Glob', value: '/a/b*' } }] }],
    [
      'matches[0].headers[0].value',
      { matches: [{ path: { value: '/a' }, headers: [{ type: 'Present', name: 'x' }] }] },
    ],
  ];
  for (const [field, rule] of cases) {
    test(field, async (t) => {
      const { get, problems, statusOf } = await serve(t, route('app', { rules: [{ ...at('/a'), ...rule }, at('/b')] }));
      assert.deepEqual([await get('/a/bc'), await get('/b'), await get('/c')], [500, 200, 418]);
      assert.ok(problems.includes(`spec.rules[0].${field}`), `${problems}`);
      const { conditions } = statusOf('app').parents[0];
      assert.deepEqual(brief(conditions), [
        'Accepted=True',
        'ResolvedRefs=True',
        'PartiallyInvalid=True UnsupportedValue',
      ]);
      assert.ok(conditions[2].message.includes(field));
    });
  }
});

describe('elsewhere, it closes the smallest part that holds it', () => {
  test('a route', async (t) => {
    for (const path of [['spec', 'auth'], ['spec', 'parentRefs', 0, 'auth'], ['apiVersion']]) {
      const { get, problems, statusOf } = await serve(t, replaced(route('app', { path: '/a' }), path, `${GROUP}/v2`));
      assert.deepEqual([await get('/a'), await get('/c'), problems], [500, 418, [fieldName(path)]]);
      assert.equal(brief(statusOf('app').parents[0].conditions)[0], 'Accepted=False UnsupportedValue');
    }
  });

  test("a route's reference to another Gateway", async (t) => {
    const { get, problems } = await serve(
      t,
      replaced(route('app', { path: '/a' }), ['spec', 'parentRefs', 1], { name: 'theirs', auth: 1 }),
    );
    assert.deepEqual([await get('/a'), problems], [200, []]);
  });

  test('a listener, whose requests fall to no other', async (t) => {
    const filters = { requests: [{ type: 'ExtensionRef', extensionRef: { group: '', kind: 'Waf', name: 'a' } }] };
    for (const guard of [{ waf: true }, { filters }, { allowedRoutes: { namespaces: { from: 'Team' } } }]) {
      const guarded = { ...HTTP, name: 'guarded', hostname: 'a.test', ...guard };
      const { get, statusOf } = await serve(t, gateway([HTTP, guarded]), route('app', { hostnames: ['a.test'] }));
      assert.deepEqual([await get('/', { headers: { host: 'a.test' } }), await get('/')], [404, 418]);
      const { conditions, listeners } = statusOf('edge');
      assert.equal(brief(conditions)[0], 'Accepted=True ListenersNotValid');
      assert.deepEqual(
        listeners.map(({ conditions }) => brief(conditions)[0]),
        ['Accepted=True', 'Accepted=False UnsupportedValue'],
      );
    }
  });

  test('a route that reaches only such a listener is not accepted', () => {
    const { statusOf } = stored([gateway([{ ...HTTP, waf: true }]), service('app', 1), route('app')]);
    assert.equal(brief(statusOf('app').parents[0].conditions)[0], 'Accepted=False NoMatchingParent');
  });

  test("the ports that a Gateway's TLS settings are for", () => {
    const listeners = [HTTP, HTTPS, { ...HTTPS, name: 'alt', port: 8443 }];
    const cases = [
      [{ minVersion: '1.3' }, ['http']],
      [{ frontend: { default: { crl: 'a' }, perPort: [{ port: 8443, tls: {} }] } }, ['http', 'alt']],
      [{ frontend: { default: {}, perPort: [{ port: 8443, tls: { crl: 'a' } }] } }, ['http', 'https']],
    ];
    for (const [tls, open] of cases) {
      const { config } = stored([gateway(listeners, { tls }), service('app', 1), route('app')]);
      assert.deepEqual(
        config.routes['HTTPRoute/default/app'].attachments.map(({ listener }) => listener),
        open,
      );
    }
  });

  test("a Gateway's client certificate", () => {
    const backend = { clientCertificateRef: { name: 'cert' }, spiffe: true };
    const { config, problems } = stored(gateway([HTTP], { tls: { backend } }));
    assert.deepEqual([config.settings.backendCertificate, problems], [undefined, ['spec.tls.backend.spiffe']]);
  });

  test('a ListenerSet, or all of them', () => {
    const set = (more) =>
      resource('ListenerSet', 'set', { parentRef: { name: 'edge' }, listeners: [{ ...HTTP, port: 81 }], ...more });
    const allowing = (more) => gateway([HTTP], { allowedListeners: { namespaces: { from: 'All' }, ...more } });
    const cases = [
      [allowing(), set(), 'Accepted=True'],
      [allowing(), set({ waf: true }), 'Accepted=False ListenersNotValid'],
      [allowing({ ports: [82] }), set(), 'Accepted=False NotAllowed'],
    ];
    for (const [parent, child, expected] of cases) {
      const { statusOf } = stored([parent, child]);
      assert.deepEqual(
        [statusOf('edge'), statusOf('set')].map(({ conditions }) => brief(conditions)[0]),
        ['Accepted=True', expected],
      );
    }
  });

  test('a Gateway', () => {
    const { config, statusOf } = stored(gateway([HTTP], { waf: true }));
    assert.deepEqual([config, brief(statusOf('edge').conditions)[0]], [undefined, 'Accepted=False Invalid']);
  });

  test("a grant's entry", () => {
    const to = [
      { group: '', kind: 'Service', name: 'a', port: 81 },
      { group: '', kind: 'Service', name: 'b' },
    ];
    const grant = resource(
      'ReferenceGrant',
      'grant',
      { from: [{ group: GROUP, kind: 'HTTPRoute', namespace: 'default' }], to },
      'far',
    );
    const backendRefs = ['a', 'b'].map((name) => ({ name, namespace: 'far', port: 80 }));
    const rest = [gateway(), route('app', { backendRefs }), service('far/a', 1), service('far/b', 1)];
    const { config, problems } = stored([grant, rest]);
    assert.deepEqual(Object.keys(config.backends), ['far/b:80']);
    assert.ok(problems.includes('spec.to[0].port'));
    assert.deepEqual(stored([replaced(grant, ['spec', 'until'], 'noon'), rest]).config.backends, {});
  });
});

const TLS_POLICY = resource('BackendTLSPolicy', 'tls', {
  targetRefs: [{ group: '', kind: 'Service', name: 'app' }],
  validation: { hostname: 'a.test', wellKnownCACertificates: 'System' },
});

test('a BackendTLSPolicy that cannot be read never means plaintext', async (t) => {
  const later = { ...TLS_POLICY, apiVersion: `${GROUP}/v2` };
  for (const policy of [
    replaced(TLS_POLICY, ['spec', 'validation', 'pins'], []),
    later,
    { ...later, spec: { services: ['app'] } },
  ]) {
    const { get, app } = await serve(t, route('app', { path: '/a' }), policy);
    assert.deepEqual([await get('/a'), app.requests.length], [500, 0]);
  }
});

test("another vendor's TLS options are a warning, and one in our domain closes its holder", () => {
  const withOption = (name) =>
    stored([
      gateway([replaced(HTTPS, ['tls', 'options'], { [name]: 'a' })]),
      replaced(TLS_POLICY, ['spec', 'options'], { [name]: 'a' }),
      service('app', 1),
      route('app'),
    ]);
  const { config, problems, statusOf } = withOption('example.com/min-version');
  assert.equal(config.listeners.https.tls.certificates.length, 1);
  assert.equal(config.backends['default/app:80'].tls.hostname, 'a.test');
  assert.deepEqual(problems, [
    'warning spec.listeners[0].tls.options["example.com/min-version"]',
    'warning spec.options["example.com/min-version"]',
  ]);
  for (const { conditions } of [statusOf('edge').listeners[0], statusOf('tls').ancestors[0]]) {
    assert.deepEqual(
      [brief(conditions)[0], brief(conditions).at(-1)],
      ['Accepted=True', 'hopgate.io/IgnoredOptions=True IgnoredOption'],
    );
  }
  assert.equal(withOption('hopgate.io/min-version').config.listeners.https.tls, undefined);
});

test('no address closes a port, and one that may be private never gets a load balancer', () => {
  const cases = [
    [[{ routability: '' }], false, [], []],
    [[{ routability: 'Cluster' }], true, [], []],
    [[{ routability: 'Cluster' }, { value: '192.0.2.1' }], false, ['192.0.2.1'], []],
    [[{ routability: 'Cluster', value: '10.0.0.1' }], true, [], ['spec.addresses[0].value']],
    [[{ routability: 'example.com/Vpc' }], true, [], ['spec.addresses[0].routability']],
    [[{ value: '192.0.2.1', zone: 'a' }, { value: '192.0.2.2' }], false, ['192.0.2.2'], ['spec.addresses[0].zone']],
  ];
  for (const [addresses, clusterOnly, staticAddresses, faults] of cases) {
    const edge = gateway([HTTP], { addresses });
    const { config, problems, statusOf } = stored(edge);
    assert.deepEqual([Object.keys(config.listeners), problems], [['http'], faults]);
    assert.deepEqual(brief(statusOf('edge').conditions).slice(0, 2), [
      'Accepted=True',
      faults.length > 0 ? 'Programmed=False AddressNotUsable' : 'Programmed=True',
    ]);
    const request = addressesOfStored(edge);
    assert.deepEqual([request.clusterOnly, request.staticAddresses], [clusterOnly, staticAddresses]);
  }
});

test("a file's experimental fields are judged by 1.7's rules", () => {
  const isValid = (written) => admit(written, kindOf(written)).faults.length === 0;
  const scopes = ['', 'Cluster', 'example.com/Vpc', 'Public', 'Bad_/Vpc', 'a.k8s.io/Vpc'];
  assert.deepEqual(
    scopes.map((routability) => isValid(gateway([HTTP], { addresses: [{ routability }] }))),
    [true, true, true, false, false, false],
  );
  const filters = { requests: [{ type: 'ExtensionRef', extensionRef: { group: '', kind: 'Waf', name: 'a' } }] };
  assert.deepEqual(
    ['HTTP', 'TCP'].map((protocol) => isValid(gateway([{ ...HTTP, protocol, filters }]))),
    [true, false],
  );
});

test('SupportedVersion is true for the releases from 1.4 to 1.7', () => {
  const verdict = (release) => {
    const crds = {
      releases: [
        { kind: 'Gateway', release: 'v1.7.0' },
        { kind: 'HTTPRoute', release },
      ],
      unreadable: {},
    };
    return brief(stored([], { crds }).statusOf('hopgate').conditions);
  };
  for (const release of ['v1.4.0', 'v1.6.3', 'v1.7.9', 'v1.5.0-rc.1'])
    assert.deepEqual(verdict(release), ['Accepted=True', 'SupportedVersion=True']);
  for (const release of ['v1.3.0', 'v1.8.0', 'v1.40.0', 'v2.4.0', 'main', undefined]) {
    assert.deepEqual(verdict(release), ['Accepted=True', 'SupportedVersion=False UnsupportedVersion']);
  }
});

test('ListenerSets are counted only where the CRDs have a place for the count', () => {
  const countWith = (kind) => {
    const crds = { releases: [{ kind, release: 'v1.5.0' }], unreadable: {} };
    return stored(gateway(), { crds }).statusOf('edge').attachedListenerSets;
  };
  assert.deepEqual(['Gateway', 'ListenerSet'].map(countWith), [undefined, 0]);
});

test('whatever is stored in a spec, it is translated to a config that a pod takes', async (t) => {
  const pod = new Gateway({ bind: '127.0.0.1', bindPort: () => 0, accessLog: false });
  t.after(() => pod.close(0));
  const seen = new Set();
  for (const { resources } of CASES) {
    const translator = createTranslator();
    for (const [index, original] of resources.entries()) {
      if (!original.apiVersion.startsWith(GROUP)) continue;
      for (const { path, value, resource } of mutationsOf(original, ['spec'])) {
        const label = `${original.kind} ${path.join('.').replace(/\.\d+/g, '[]')} = ${JSON.stringify(value)}`;
        if (seen.has(label)) continue;
        seen.add(label);
        const { gateways } = translator([CLASS, ...resources.with(index, resource)], { standalone: false });
        const changed = gateways.get(`${original.metadata.namespace ?? 'default'}/${original.metadata.name}`);
        const config = (changed ?? [...gateways.values()][0])?.config;
        if (config) await assert.doesNotReject(pod.apply([config]), label);
      }
    }
  }
  assert.ok(seen.size > 1000);
});
