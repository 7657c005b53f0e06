import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { applyUpdate } from '../../../gateway/process/config-stream/update.ts';
import { changedKeys, emptyConfig } from '../../../gateway/services/config-changes.ts';
import { admit } from '../../../operator/api/admit.ts';
import { kindOf } from '../../../operator/api/kinds.ts';
import { ConfigVersions } from '../../../operator/publish/channel.ts';
import { createTranslator, translate } from '../../../operator/translate/index.ts';
import { Memo } from '../../../operator/translate/memo.ts';
import { CASES, nameOf } from '../../golden/cases.ts';
import { certificate, tlsSecret } from '../../support/certificates.ts';
import { gateway, policy, route, service } from '../../support/manifests.ts';
import { mutationsOf } from '../api/mutations.ts';

const STANDALONE = { standalone: true };

/** Without the orders that mean nothing. */
function comparable({ gateways, statuses, problems }) {
  return {
    configs: Object.fromEntries([...gateways].map(([id, { config }]) => [id, config])),
    statuses: Object.fromEntries(statuses.map(({ resource, status }) => [nameOf(resource), status])),
    problems: problems.map(({ resource, ...rest }) => JSON.stringify([nameOf(resource), rest])).sort(),
  };
}

const statusOf = ({ statuses }, resource) => statuses.find((update) => update.resource === resource).status;
const configOf = ({ gateways }) => gateways.get('default/edge').config;
const brief = ({ conditions }) => conditions.map(({ type, status, reason }) => `${type}=${status} ${reason}`);

test("neither the resources' order nor the API server's defaults change the result", () => {
  for (const { name, resources, options } of CASES) {
    const stored = resources.map((resource) => ({ ...resource, ...admit(resource, kindOf(resource)).body })).reverse();
    assert.deepEqual(comparable(translate(stored, options)), comparable(translate(resources, options)), name);
  }
});

test('after any changes, a translator with memory agrees with one without', () => {
  for (const { resources, options } of CASES) {
    const variants = resources.map((resource) => mutationsOf(resource).map((mutation) => mutation.resource));
    const step = fc.record({
      at: fc.nat(resources.length - 1),
      action: fc.constantFrom('remove', 'restore', 'copy', 'mutate'),
      pick: fc.nat(),
    });
    const property = fc.property(fc.array(step, { minLength: 25, maxLength: 25 }), (steps) => {
      const remembering = createTranslator();
      const current = [...resources];
      for (const { at, action, pick } of steps) {
        const choices = {
          restore: resources[at],
          copy: structuredClone(resources[at]),
          mutate: variants[at][pick % variants[at].length],
        };
        current[at] = choices[action];
        const present = current.filter(Boolean);
        const result = remembering(present, options);
        assert.deepEqual(comparable(result), comparable(translate(present, options)));
        for (const { resource } of [...result.statuses, ...result.problems]) assert.ok(present.includes(resource));
      }
    });
    fc.assert(property, { seed: 9, numRuns: 1 });
  }
});

test('edits, sent on as differences, give a pod the config that a fresh translation has', () => {
  const base = [gateway(), service('a', 1), service('b', 2)].flat();
  const names = Array.from({ length: 150 }, (_, index) => `r${index}`);
  const edit = fc.oneof(
    fc.tuple(fc.constantFrom(...names), fc.constantFrom('a', 'b', 'missing')).map(([name, to]) => {
      const made = route(name);
      return [{ ...made, spec: { ...made.spec, rules: [{ backendRefs: [{ name: to, port: 80 }] }] } }];
    }),
    fc.constantFrom(...names).map((name) => [policy('CachePolicy', name, name)]),
    fc.tuple(fc.constantFrom('a', 'b'), fc.integer({ min: 1, max: 3 })).map(([name, port]) => service(name, port)),
  );
  const steps = fc.array(fc.tuple(fc.array(edit, { maxLength: 6 }), fc.array(fc.nat(), { maxLength: 3 })), {
    minLength: 20,
  });
  const property = fc.property(steps, (run) => {
    const translator = createTranslator();
    const present = new Map(base.map((resource) => [nameOf(resource), resource]));
    const piecesAfter = (edits) => translator(edits, STANDALONE).gateways.get('default/edge').pieces;
    const channel = new ConfigVersions(piecesAfter({ put: base, deleted: [] }), 1);
    let held = applyUpdate(emptyConfig('default/edge'), JSON.parse(channel.updateFrom(undefined)), true);
    for (const [made, picks] of run) {
      const others = [...present.values()].filter(({ kind }) => kind !== 'Gateway');
      const deleted = picks.flatMap((pick) => structuredClone(others[pick % others.length]) ?? []);
      const put = made.flat(2);
      for (const resource of deleted) present.delete(nameOf(resource));
      for (const resource of put) present.set(nameOf(resource), resource);
      const [known, before] = [channel.latest, held];
      channel.publish(piecesAfter({ put, deleted }), 1);
      held = applyUpdate(held, JSON.parse(channel.updateFrom(known)), false);
      assert.deepEqual(held, JSON.parse(JSON.stringify(configOf(translate(present.values(), STANDALONE)))));
      assert.deepEqual(
        changedKeys(before.routes, held.routes).sort(),
        changedKeys({ ...before.routes }, held.routes).sort(),
      );
    }
  });
  fc.assert(property, { seed: 10, numRuns: 5 });
});

test("no malformed resource throws, or changes another namespace's Gateway", () => {
  const bystanders = [gateway(), route('app'), service('app', 8080), policy('CachePolicy', 'app', 'app')]
    .flat()
    .map((resource) => ({ ...resource, metadata: { ...resource.metadata, namespace: 'bystander' } }));
  bystanders[0].spec = { ...bystanders[0].spec, listeners: [{ name: 'http', port: 80, protocol: 'HTTP' }] };
  bystanders[1].spec = { ...bystanders[1].spec, parentRefs: [{ name: 'edge' }] };
  const expected = translate(bystanders, STANDALONE).gateways.get('bystander/edge').config;
  assert.equal(Object.keys(expected.routes).length, 1);

  const seen = new Set();
  for (const { resources } of CASES) {
    const translator = createTranslator();
    for (const [at, original] of resources.entries()) {
      for (const { path, value, resource } of mutationsOf(original)) {
        const label = `${original.kind} ${path.join('.').replace(/\.\d+/g, '[]')} = ${JSON.stringify(value)}`;
        if (seen.has(label)) continue;
        // A third of them keeps this quick, and still gives each field several.
        if (seen.add(label).size % 3 !== 0) continue;
        const { gateways } = translator([...bystanders, ...resources.with(at, resource), null, 'text'], STANDALONE);
        assert.deepEqual(gateways.get('bystander/edge').config, expected, label);
      }
    }
  }
  assert.ok(seen.size > 2000);
});

test('what a change does not touch keeps its identity', () => {
  const [edge, a, b] = [gateway(), route('a'), route('b')];
  const limit = policy('RateLimitDescriptor', 'limit', 'a', { limit: { tokens: 1, per: '1s' } });
  const rest = [edge, a, b, limit, ...service('a', 1)];
  const translator = createTranslator();
  const before = translator([...rest, ...service('b', 2)], STANDALONE);
  const added = translator([...rest, ...service('b', 3), route('c', { backend: 'a' })], STANDALONE);

  for (const [map, key] of [
    ['listeners', 'http'],
    ['routes', 'HTTPRoute/default/a'],
    ['routes', 'HTTPRoute/default/b'],
    ['backends', 'default/a:80'],
  ]) {
    assert.ok(configOf(before)[map][key]);
    assert.equal(configOf(added)[map][key], configOf(before)[map][key], key);
  }
  assert.equal(configOf(added).settings, configOf(before).settings);
  assert.deepEqual(configOf(added).backends['default/b:80'].endpoints, [{ host: '127.0.0.1', port: 3 }]);
  for (const resource of [a, b, limit]) assert.equal(statusOf(added, resource), statusOf(before, resource));
  assert.equal(statusOf(added, edge).listeners[0].attachedRoutes, 3);

  const written = { ...a, metadata: { ...a.metadata, resourceVersion: '2' }, status: statusOf(added, a) };
  const echoed = translator([...rest.with(1, written), ...service('b', 3), route('c', { backend: 'a' })], STANDALONE);
  assert.equal(statusOf(echoed, written), statusOf(before, a));
  assert.equal(statusOf(echoed, edge), statusOf(added, edge));
});

test('the memory repeats only what a change reaches, and forgets what is no longer read', () => {
  const runs = [];
  const memo = new Memo(undefined);
  const size = (_, key) => runs.push(`size ${key}`) && memo.read(key).length;
  const isEmpty = (_, key) => runs.push(`isEmpty ${key}`) && memo.derive(size, key) === 0;
  const ask = (...keys) => {
    runs.length = 0;
    return memo.run(() => keys.map((key) => memo.derive(isEmpty, key)));
  };
  memo.edit('a').push(1);
  assert.deepEqual(ask('a', 'b'), [false, true]);
  memo.edit('a').splice(0, 1, 2);
  assert.deepEqual([ask('a', 'b'), runs], [[false, true], ['size a']]);
  ask('b');
  assert.deepEqual(
    [ask('a', 'b'), runs],
    [
      [false, true],
      ['isEmpty a', 'size a'],
    ],
  );
});

test("the operator's observations give a Gateway its addresses, replicas and conditions", () => {
  const edge = gateway();
  const addresses = [{ type: 'IPAddress', value: '10.0.0.1' }];
  const observed = (more) => translate([edge], { ...STANDALONE, observe: () => ({ addresses, replicas: 3, ...more }) });

  assert.deepEqual(statusOf(observed(), edge).addresses, addresses);
  assert.equal(configOf(observed()).settings.replicas, 3);
  assert.equal(configOf(observed({ replicas: 0 })).settings.replicas, 1);

  const pending = statusOf(observed({ notProgrammed: { reason: 'NoResources', message: 'No pod is ready' } }), edge);
  assert.deepEqual(brief(pending).slice(0, 2), ['Accepted=True Accepted', 'Programmed=False NoResources']);
  assert.ok(brief(pending.listeners[0]).includes('Programmed=False Pending'));

  const rejected = observed({ rejected: { reason: 'InvalidParameters', message: 'No such ConfigMap' } });
  assert.deepEqual(brief(statusOf(rejected, edge)).slice(0, 2), [
    'Accepted=False InvalidParameters',
    'Programmed=False Invalid',
  ]);
  assert.equal(configOf(rejected).listeners.http.port, 80);
});

test('a Secret whose key is not that of its certificate never reaches a pod', () => {
  const [one, other] = [certificate('one'), certificate('other')];
  const edge = gateway([{ name: 'https', port: 443, protocol: 'HTTPS', tls: { certificateRefs: [{ name: 'site' }] } }]);
  const good = translate([edge, tlsSecret('site', one)], STANDALONE);
  assert.deepEqual(configOf(good).listeners.https.tls.certificates, [{ certificate: one.cert, key: one.key }]);
  const bad = translate([edge, tlsSecret('site', { cert: one.cert, key: other.key })], STANDALONE);
  assert.equal(configOf(bad).listeners.https.tls, undefined);
  assert.match(bad.problems[0].message, /tls.key is not the key of tls.crt/);
});

test('a policy on more Gateways than its status has room for still applies on all', () => {
  const gateways = Array.from({ length: 20 }, (_, index) => ({ ...gateway(), metadata: { name: `edge-${index}` } }));
  const app = route('app');
  app.spec.parentRefs = gateways.map(({ metadata }) => metadata);
  const limit = policy('RateLimitDescriptor', 'limit', 'app', { limit: { tokens: 1, per: '1s' } });
  const result = translate([...gateways, app, limit], STANDALONE);
  assert.equal(statusOf(result, limit).ancestors.length, 16);
  const limited = [...result.gateways.values()].filter(
    ({ config }) => config.routes['HTTPRoute/default/app'].rules[0].policies.rateLimits,
  );
  assert.equal(limited.length, 20);
});

test('with no cluster, a class that is not in the files is a problem only if it looks like a mistake', () => {
  const of = (gatewayClassName) => ({ ...gateway(undefined, { gatewayClassName }), metadata: { name: 'other' } });
  const messages = (...resources) => translate(resources, STANDALONE).problems.map(({ message }) => message);
  assert.deepEqual(messages(gateway(), of('istio')), []);
  assert.deepEqual(messages(gateway(), of('hopgat')), ['GatewayClass hopgat was not found; did you mean "hopgate"?']);
  assert.deepEqual(messages(of('istio')), ['GatewayClass istio was not found; did you mean "hopgate"?']);
});

test('a regular expression that would be costly to compile is refused without compiling it', () => {
  const refusals = (...patterns) => {
    const matches = patterns.map((value) => ({ headers: [{ type: 'RegularExpression', name: 'a', value }] }));
    return translate([gateway(), route('app', { rules: [{ matches }] })], STANDALONE).problems.map(
      ({ message }) => message,
    );
  };
  const overBudget = 'is too large, alone or with the regular expressions before it';
  assert.deepEqual(
    refusals('(?i)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}', '(\\d{1,3}\\.){3}\\d{1,3}', '.{1,255}'),
    [],
  );
  assert.deepEqual(refusals('a{1000}'.repeat(580), `(${'ab'.repeat(100)}){900}`, 'a'), [overBudget, overBudget]);
  assert.deepEqual(refusals(...Array(24).fill('a{900}')), [overBudget, overBudget]);
  assert.deepEqual(refusals('(?i)[b-\\x{ffff}]'), ['cannot ignore case in a wide Unicode range']);
});
