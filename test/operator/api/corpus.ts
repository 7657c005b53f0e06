// What `hopgate check` and the API server must agree on. api.test.ts pins our verdicts, and test/cluster/corpus.test.ts
// asks a real API server. Everything is within the standard channel.
const GATEWAY_API = 'gateway.networking.k8s.io';
const TARGET = 'targetRefs: [{kind: HTTPRoute, name: app}]';

const yaml = (apiVersion, kind, spec) => (name) =>
  `apiVersion: ${apiVersion}\nkind: ${kind}\nmetadata: {name: ${name}}\nspec: {${spec}}\n`;
const ours = (kind, spec) => yaml('hopgate.io/v1alpha1', kind, spec);
const theirs = (kind, spec) => yaml(`${GATEWAY_API}/v1`, kind, spec);
const redirect = (spec) => ours('InternalRedirectPolicy', `${TARGET}, ${spec}`);
const cache = (spec) => ours('CachePolicy', `${TARGET}, ${spec}`);
const access = (spec) => ours('AccessPolicy', `${TARGET}, ${spec}`);
const backends = (spec) => ours('BackendPolicy', `targetRefs: [{kind: Service, name: a}], ${spec}`);
const allowing = (network) => access(`addresses: {allow: ["${network}"]}`);
const jwt = (fields) => access(`jwt: {issuer: a, ${fields}}`);
const claims = (...headers) => `claimsToHeaders: [${headers.map((header) => `{claim: sub, header: ${header}}`)}]`;
const KEYS = 'apiKeys: {secretRefs: [{name: a}]}';
const credential = (more) => `backendCredential: {secretRef: {name: a, key: b}, ${more}}`;
const limit = (fields) => ours('RateLimitDescriptor', `${TARGET}, limit: {${fields}}`);
const descriptor = (spec) => ours('RateLimitDescriptor', `${TARGET}, limit: {tokens: 1, per: 1s}, ${spec}`);
const cost = (fields) => descriptor(`hitsAddend: {${fields}}`);
const prices = (rows) => cost(`llm: {prices: [${rows}]}`);
const limited = (fields, spec) => ours('RateLimitDescriptor', `${TARGET}, limit: {${fields}}, ${spec}`);
const overriding = (fields) => `entries: [{key: a, header: a}], overrides: [{entries: {a: b}, limit: {${fields}}}]`;
const BYTES = 'hitsAddend: {format: "%BYTES_SENT%"}';
const entry = (fields) => descriptor(`entries: [{key: a, ${fields}}]`);
const rule = (fields) => theirs('HTTPRoute', `rules: [{${fields}}]`);
const parents = (refs) => theirs('HTTPRoute', `parentRefs: [${refs}]`);
const method = (fields) => theirs('GRPCRoute', `rules: [{matches: [{method: {${fields}}}]}]`);
const HTTP = '{name: a, port: 80, protocol: HTTP}';
const gateway = (listeners, more = '') =>
  theirs('Gateway', `gatewayClassName: other, listeners: [${listeners}], ${more}`);
const backendTls = (fields) =>
  theirs(
    'BackendTLSPolicy',
    `targetRefs: [{group: "", kind: Service, name: a}], validation: {hostname: a.test, ${fields}}`,
  );
const withMetadata = (more) => (name) => cache('')(name).replace(`{name: ${name}}`, `{name: ${name}, ${more}}`);
const times = (count, item) => Array.from({ length: count }, (_, index) => item(index)).join(', ');
const PREFIX_REWRITE =
  'filters: [{type: URLRewrite, urlRewrite: {path: {type: ReplacePrefixMatch, replacePrefixMatch: /}}}]';

/** Each is a manifest, given its name, and the field at fault if there is one. */
const WRITTEN = [
  [redirect('follow: {}')],
  [redirect('handoff: {}, maxBodySize: 0, allowedRoutes: []')],
  [redirect('handoff: {}, maxBodySize: 64Mi')],
  [redirect('handoff: {}, maxBodySize: 65Mi'), 'spec.maxBodySize'],
  [redirect('handoff: {}, maxBodySize: 67108865'), 'spec.maxBodySize'],
  [redirect('handoff: {}, maxBodySize: 1MB'), 'spec.maxBodySize'],
  [redirect(''), 'spec'],
  [redirect('follow: null'), 'spec'],
  [redirect('follow: {statusCodes: [304]}'), 'spec.follow.statusCodes[0]'],
  [redirect('follow: {statusCodes: [302, 302]}'), 'spec.follow.statusCodes[1]'],
  [redirect('follow: {preserveMethod: yes}')],
  [redirect('follow: {preserveMethod: "true"}'), 'spec.follow.preserveMethod'],
  [redirect('follow: {}, maxRedirects: 0x10')],
  [redirect('follow: {}, maxRedirects: 040')],
  [redirect('follow: {}, maxRedirects: 2.0')],
  [redirect('follow: {}, maxRedirects: 2.5'), 'spec.maxRedirects'],
  [redirect('follow: {}, copyToRequest: [HOST]'), 'spec.copyToRequest[0]'],
  [redirect('handoff: {header: "X Accel"}'), 'spec.handoff.header'],
  [redirect('folow: {}'), 'spec.folow'],
  [cost('')],
  [cost('number: 0')],
  [cost('number: 1_000_000_000')],
  [cost('number: 1000000001'), 'spec.hitsAddend.number'],
  [cost('number: -1'), 'spec.hitsAddend.number'],
  [cost('number: 1, format: "%BYTES_SENT%"'), 'spec.hitsAddend'],
  [cost('number: 1, reserve: 5'), 'spec.hitsAddend'],
  ...[
    'REQ(x-cost)',
    'REQ(a?b)',
    'RESP(X-Cost)',
    'TRAILER(cost)',
    'BYTES_RECEIVED',
    'DURATION',
    'FILTER_STATE(a.b)',
    'RESP_JSON(usage.total_tokens)',
  ].map((operator) => [cost(`format: "%${operator}%"`)]),
  ...[
    '%NOPE%',
    '%PROTOCOL%',
    '%REQ(:path)%',
    '%REQ()%',
    '%REQ%',
    '%DURATION(a)%',
    '%BYTES_SENT%%DURATION%',
    '1%DURATION%',
    '%DURATION%\\n',
    '5',
    '',
  ].map((format) => [cost(`format: "${format}"`), 'spec.hitsAddend.format']),
  [cost('format: "%BYTES_SENT%", reserve: 1G, fallback: 0')],
  [cost('format: "%BYTES_SENT%", reserve: 1Gi'), 'spec.hitsAddend.reserve'],
  ...['0', '0Gi', '10Gi', '"100"', '0.5k', '1e6', '"1e6"', '1000000000000000'].map((tokens) => [
    limit(`tokens: ${tokens}, per: 1h30m`),
  ]),
  ...['-1', '1.5', '100m', '10GB', 'true', '1000000000000001'].map((tokens) => [
    limit(`tokens: ${tokens}, per: 1s`),
    'spec.limit.tokens',
  ]),
  ...['0s', '0h0m', '1d', '1.5h', '60'].map((per) => [limit(`tokens: 1, per: ${per}`), 'spec.limit.per']),
  [limit('tokens: 1'), 'spec.limit.per'],
  [descriptor('ledger: {}')],
  [descriptor('ledger: {}, scope: Local'), 'spec.ledger'],
  [descriptor('ledger: {keepDays: 0}'), 'spec.ledger.keepDays'],
  [descriptor('ledger: {events: {backendRef: {name: a, port: 80}, path: x}}'), 'spec.ledger.events.path'],
  [descriptor('ledger: {alertAt: [80], events: {backendRef: {name: a, port: 80}}}'), 'spec.ledger.alertAt'],
  [limited('tokens: 1, resets: Day', 'ledger: {alertAt: [80]}'), 'spec.ledger.alertAt'],
  [limited('tokens: 1, resets: Day', 'ledger: {alertAt: [80], events: {backendRef: {name: a, port: 80}}}')],
  [descriptor('overrides: [{claims: {plan: pro}, limit: {tokens: 2, per: 1s}}]')],
  [descriptor('overrides: [{limit: {tokens: 2, per: 1s}}]'), 'spec.overrides[0].entries'],
  ...['Hour', 'Day', 'Week', 'Month'].map((period) => [limit(`tokens: 10Gi, resets: ${period}`)]),
  [limit('tokens: 1, resets: Year'), 'spec.limit.resets'],
  [limit('tokens: 1, resets: Day, per: 1s'), 'spec.limit.resets'],
  [limit('tokens: 1, resets: Day, burst: 2'), 'spec.limit.resets'],
  [limit('resets: Day'), 'spec.limit.tokens'],
  [limit('concurrent: 1000000')],
  [limit('concurrent: 0'), 'spec.limit.concurrent'],
  [limit('concurrent: 1, tokens: 1'), 'spec.limit.concurrent'],
  [limited('concurrent: 1', 'hitsAddend: {number: 2}'), 'spec.hitsAddend'],
  [limited('concurrent: 1', overriding('concurrent: 2'))],
  [limited('concurrent: 1', overriding('tokens: 1, per: 1s')), 'spec.overrides'],
  [descriptor(overriding('concurrent: 2')), 'spec.overrides'],
  [descriptor(overriding('tokens: 1, resets: Week'))],
  [cost('llm: {}')],
  [cost('llm: {}, reserve: 2k')],
  [cost('llm: {}, number: 1'), 'spec.hitsAddend'],
  [cost('llm: {}, fallback: 1'), 'spec.hitsAddend'],
  [prices('{model: "small-*", input: 1, cachedInput: 0.1, cacheWrite: 1.25, output: 4}')],
  [prices(times(256, (index) => `{model: m${index}, input: 0, output: 1e9}`))],
  [prices(times(257, (index) => `{model: m${index}, input: 0, output: 0}`)), 'spec.hitsAddend.llm.prices'],
  [prices('{model: a, input: -0.1, output: 1}'), 'spec.hitsAddend.llm.prices[0].input'],
  [prices('{model: a, input: "1", output: 1}'), 'spec.hitsAddend.llm.prices[0].input'],
  [prices('{model: a, input: 1}'), 'spec.hitsAddend.llm.prices[0].output'],
  [descriptor('onExhausted: Finish')],
  ...['Stop', 'Pace'].flatMap((action) => [
    [descriptor(`${BYTES}, onExhausted: ${action}`)],
    [descriptor(`onExhausted: ${action}`), 'spec.onExhausted'],
    [descriptor(`hitsAddend: {llm: {}}, onExhausted: ${action}`), 'spec.onExhausted'],
  ]),
  [limited('tokens: 1, resets: Month', `${BYTES}, onExhausted: Stop`)],
  [limited('tokens: 1, resets: Month', `${BYTES}, onExhausted: Pace`), 'spec.onExhausted'],
  [descriptor(`${BYTES}, onExhausted: Pace, ${overriding('tokens: 1, resets: Day')}`), 'spec.onExhausted'],
  [entry('format: "%REQ_JSON(model)%/%REQ_JSON(metadata.user_id)%"')],
  [entry('format: "%REQ_JSON()%"'), 'spec.entries[0].format'],
  [entry('format: "%REQ_JSON%"'), 'spec.entries[0].format'],
  [entry('remoteAddress: {}')],
  [entry('format: "%REQ(:authority)%/%ROUTE_NAME% 100%%"')],
  [entry('format: "%BYTES_SENT%"'), 'spec.entries[0].format'],
  [entry('format: "100%"'), 'spec.entries[0].format'],
  [entry(''), 'spec.entries[0]'],
  [entry('header: a, cookie: b'), 'spec.entries[0]'],
  [entry('value: off'), 'spec.entries[0].value'],
  [entry('value: 2025-01-01')],
  [entry('value: 12:30')],
  [entry(`value: ${'😀'.repeat(256)}`)],
  [entry(`value: ${'a'.repeat(257)}`), 'spec.entries[0].value'],
  [descriptor('entries: [{key: a, value: b}, {key: a, value: c}]'), 'spec.entries[1]'],
  [descriptor(`entries: [${times(17, (index) => `{key: k${index}, value: v}`)}]`), 'spec.entries'],
  [
    descriptor(
      `entries: [${times(16, (index) => `{key: k${index}, value: v}`)}], overrides: [${times(256, () => `{entries: {${times(16, (index) => `k${index}: v`)}}, limit: {tokens: 1, per: 1s}}`)}]`,
    ),
  ],
  [descriptor('overrides: [{entries: {a: b}, limit: {tokens: 1, per: 1s}}]'), 'spec.overrides'],
  [descriptor('matches: [{path: {value: a}}]'), 'spec.matches[0].path.value'],
  [descriptor('matches: [{path: {value: /a/../b}}]'), 'spec.matches[0].path.value'],
  [descriptor('matches: [{path: {type: RegularExpression, value: ".*"}}, {}]')],
  [descriptor('scope: shared'), 'spec.scope'],
  [cache('defaultTTL: 0s, key: {includeQuery: []}, store: null')],
  [cache('key: {includeQuery: [], excludeQuery: []}'), 'spec.key'],
  [cache('bypass: [null]'), 'spec.bypass[0]'],
  [entry('claim: sub')],
  [entry('claim: sub, header: a'), 'spec.entries[0]'],
  [entry('claim: ""'), 'spec.entries[0].claim'],
  [access('')],
  [access('addresses: {allow: [], deny: [10.0.0.1, 0.0.0.0/0, "::/0", "2001:DB8::1", "::ffff:10.0.0.0/104"]}')],
  [allowing('10.0.0.0/33'), 'spec.addresses.allow[0]'],
  [allowing('10.0.0.256'), 'spec.addresses.allow[0]'],
  [allowing('010.0.0.1'), 'spec.addresses.allow[0]'],
  [allowing('10.0.0.0/8,10.1.0.0/16'), 'spec.addresses.allow[0]'],
  [allowing('::/129'), 'spec.addresses.allow[0]'],
  [allowing('fe80::1%eth0'), 'spec.addresses.allow[0]'],
  [allowing('a.test'), 'spec.addresses.allow[0]'],
  [access(`addresses: {deny: [${times(1025, () => '10.0.0.1')}]}`), 'spec.addresses.deny'],
  [access(`${KEYS}, ${credential('prefix: "Bearer "')}, ${claims('X-User')}, maxRequestBody: 10Mi`)],
  [access('apiKeys: {secretRefs: []}'), 'spec.apiKeys.secretRefs'],
  [access('apiKeys: {secretRefs: [{name: a}, {name: a}]}'), 'spec.apiKeys.secretRefs[1]'],
  [access('apiKeys: {secretRefs: [{name: other/a}]}'), 'spec.apiKeys.secretRefs[0].name'],
  [access('apiKeys: {secretRefs: [{name: a, namespace: other}]}'), 'spec.apiKeys.secretRefs[0].namespace'],
  [access('apiKeys: {secretRefs: [{name: a}], header: Host}'), 'spec.apiKeys.header'],
  [jwt('jwksUri: "https://id.test:8443/keys?tenant=a", audiences: [api]')],
  [jwt('jwksUri: "http://[2001:db8::1]/keys"')],
  [jwt(''), 'spec.jwt'],
  [jwt(`jwksUri: "https://id.test", jwks: '{"keys": []}'`), 'spec.jwt'],
  [jwt('jwksUri: "ftp://id.test/keys"'), 'spec.jwt.jwksUri'],
  [jwt('jwksUri: "https://user@id.test/keys"'), 'spec.jwt.jwksUri'],
  [jwt('jwks: {keys: []}'), 'spec.jwt.jwks'],
  [jwt(`jwks: '{"keys": [{"kty": "oct", "k": "YQ"}]}'`), 'spec.jwt.jwks'],
  [jwt(`jwks: '{"keys": [{"kty": "EC", "d" : "YQ"}]}'`), 'spec.jwt.jwks'],
  [access('jwt: {jwksUri: "https://id.test"}'), 'spec.jwt.issuer'],
  [access(`${KEYS}, ${credential('')}, ${claims(...times(16, (index) => `h${index}`).split(', '))}`)],
  [access(claims('X-User', 'x-user')), 'spec.claimsToHeaders'],
  [access(claims('Content-Length')), 'spec.claimsToHeaders[0].header'],
  [access(`${KEYS}, ${claims('x-api-key')}`), 'spec.claimsToHeaders'],
  [access(`${credential('')}, ${claims('authorization')}`), 'spec.claimsToHeaders'],
  [access('maxRequestBody: 0'), 'spec.maxRequestBody'],
  [access('maxRequestBody: 10m'), 'spec.maxRequestBody'],
  [access(credential('prefix: "a\\nb"')), 'spec.backendCredential.prefix'],
  [access('backendCredential: {secretRef: {name: a}}'), 'spec.backendCredential.secretRef.key'],
  [backends('standby: true, hashOn: {path: {}}, sessionPersistence: {}, healthCheck: {grpc: {}}, maxConcurrent: 1')],
  [ours('BackendPolicy', TARGET), 'spec.targetRefs[0].kind'],
  [backends('hashOn: {}'), 'spec.hashOn'],
  [backends('hashOn: {header: a, remoteAddress: {}}'), 'spec.hashOn'],
  [backends('healthCheck: {path: /a, tcp: {}}'), 'spec.healthCheck'],
  [backends('healthCheck: {path: a}'), 'spec.healthCheck.path'],
  [backends('healthCheck: {tcp: {}, interval: 0s}'), 'spec.healthCheck.interval'],
  [backends('sessionPersistence: {type: Header}'), 'spec.sessionPersistence'],
  [backends('sessionPersistence: {cookie: {lifetimeType: Permanent}}'), 'spec.sessionPersistence'],
  [backends('sessionPersistence: {cookie: {path: "/a;Domain=b"}}'), 'spec.sessionPersistence.cookie.path'],
  [backends('maxConcurrent: 0'), 'spec.maxConcurrent'],
  [ours('CachePolicy', 'targetRefs: []'), 'spec.targetRefs'],
  [ours('CachePolicy', 'targetRefs: [{kind: Service, name: a}]'), 'spec.targetRefs[0].kind'],
  [ours('CachePolicy', 'targetRefs: [{kind: Gateway, name: a, namespace: b}]'), 'spec.targetRefs[0].namespace'],
  [yaml('hopgate.io/v1', 'CachePolicy', TARGET), 'apiVersion'],
  [(name) => cache('')(`${name}_A`), 'metadata.name'],
  [withMetadata('labels: {app.kubernetes.io/name: a}, creationTimestamp: null')],
  [withMetadata('labels: {a: "b c"}'), 'metadata.labels.a'],
  [withMetadata('annotations: {hopgate.io/internal: true}'), 'metadata.annotations["hopgate.io/internal"]'],
  [withMetadata('anotations: {}'), 'metadata.anotations'],
  [yaml(`${GATEWAY_API}/v1beta1`, 'HTTPRoute', '')],
  [yaml(`${GATEWAY_API}/v1alpha2`, 'HTTPRoute', ''), 'apiVersion'],
  [theirs('HTTPRoute', 'hostnames: [A.test]'), 'spec.hostnames[0]'],
  [parents('{name: a, sectionName: b}, {name: a, sectionName: c, port: 80}, {name: a, namespace: b}')],
  [parents('{name: a, namespace: b}, {name: a, namespace: b}'), 'spec.parentRefs'],
  [theirs('HTTPRoute', 'rules: [{name: a}, {name: a}]'), 'spec.rules'],
  [rule('retry: {attempts: 0}')],
  [rule('retry: {codes: [503], backoff: 1s}')],
  [rule('retry: {attempts: -1}'), 'spec.rules[0].retry.attempts'],
  [rule('retry: {codes: [503, 503]}'), 'spec.rules[0].retry.codes[1]'],
  [theirs('HTTPRoute', `rules: [${times(3, () => `{matches: [${times(43, () => '{}')}]}`)}]`), 'spec.rules'],
  [rule('backendRefs: [{name: a}]'), 'spec.rules[0].backendRefs[0]'],
  [rule('matches: [{path: {value: /a//b}}]'), 'spec.rules[0].matches[0].path'],
  [rule('matches: [{path: {value: "/a b"}}]'), 'spec.rules[0].matches[0].path'],
  [rule('matches: [{headers: [{name: a, value: "é  b"}]}]')],
  [rule(PREFIX_REWRITE)],
  [rule(`matches: [{path: {type: Exact}}], ${PREFIX_REWRITE}`), 'spec.rules[0]'],
  [rule('filters: [{type: CORS}]'), 'spec.rules[0].filters[0]'],
  [
    rule('filters: [{type: CORS, cors: {allowOrigins: ["*", "https://a.test"]}}]'),
    'spec.rules[0].filters[0].cors.allowOrigins',
  ],
  [
    rule('filters: [{type: RequestRedirect, requestRedirect: {}}], backendRefs: [{name: a, port: 80}]'),
    'spec.rules[0]',
  ],
  [
    rule(
      'filters: [{type: RequestMirror, requestMirror: {backendRef: {name: a, port: 1}, fraction: {numerator: 101}}}]',
    ),
    'spec.rules[0].filters[0].requestMirror.fraction',
  ],
  [rule('timeouts: {request: 0s, backendRequest: 1h}')],
  [rule('timeouts: {request: 999ms, backendRequest: 1s}'), 'spec.rules[0].timeouts'],
  [method('service: Shop.Cart, method: Add')],
  [method('service: shop/cart'), 'spec.rules[0].matches[0].method'],
  [method('type: Exact'), 'spec.rules[0].matches[0].method'],
  [gateway(HTTP, 'addresses: [{value: "::1"}, {type: IPAddress}, {type: Hostname, value: a.test}]')],
  [gateway(HTTP, 'addresses: [{value: a.test}]'), 'spec.addresses[0].value'],
  [gateway(HTTP, 'infrastructure: {labels: {"a b": c}}'), 'spec.infrastructure.labels'],
  [gateway(`${HTTP}, {name: b, port: 80, protocol: HTTP}`), 'spec.listeners'],
  [gateway('{name: a, port: 80, protocol: HTTP, tls: {certificateRefs: [{name: a}]}}'), 'spec.listeners'],
  [gateway('{name: a, port: 443, protocol: HTTPS, tls: {}}'), 'spec.listeners[0].tls'],
  [backendTls('wellKnownCACertificates: System')],
  [backendTls(''), 'spec.validation'],
  [backendTls('wellKnownCACertificates: System, subjectAltNames: [{type: URI}]'), 'spec.validation.subjectAltNames[0]'],
];

export const CORPUS = WRITTEN.map(([write, field], index) => ({
  name: `written-${index}`,
  text: write(`written-${index}`),
  field,
}));
