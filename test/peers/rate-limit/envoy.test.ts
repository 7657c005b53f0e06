// The same requests through Envoy's local rate limit and ours. Each difference is listed in the manual.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { send } from '../../support/http.ts';
import { freePort } from '../../support/ports.ts';
import { startLimited } from '../../support/rate-limit.ts';
import { requireTool } from '../../support/tools.ts';
import { eventually } from '../../support/wait.ts';

const MANUAL = readFileSync(new URL('../../../docs/reference/migrating.md', import.meta.url), 'utf8');
const HEADER_COST = { format: '%REQ(x-cost)%' };
const tenants = (...names) => names.map((name) => ({ 'x-tenant': name }));
const costs = (...values) => values.map((value) => ({ 'x-tenant': 'a', 'x-cost': value }));
const thrice = tenants('a', 'a', 'a');
const crowd = Array.from({ length: 21 }, (_, i) => `t${i}`);

/** Limits are per day and per X-Tenant, unless `shared`. `differs` is the row of the manual that explains a case. */
const CASES = {
  'a bucket for each tenant': { limits: [{ tokens: 2 }], requests: tenants(...'aaab'), ours: [200, 200, 429, 200] },
  'a fixed cost is paid whole': {
    limits: [{ tokens: 5, cost: { number: 2 } }],
    requests: thrice,
    ours: [200, 200, 429],
  },
  'a cost above the burst': { limits: [{ tokens: 5, cost: { number: 6 } }], requests: tenants('a'), ours: [429] },
  'a burst below the rate': { limits: [{ tokens: 50, burst: 2 }], requests: thrice, ours: [200, 200, 429] },
  'a cost from a header': {
    limits: [{ tokens: 10, cost: HEADER_COST }],
    requests: costs('7', '4', '3', '1'),
    ours: [200, 429, 200, 429],
  },
  'fractions and exponents': {
    limits: [{ tokens: 1003, cost: HEADER_COST }],
    requests: costs('2.9', '1e3', '1', '1'),
    ours: [200, 200, 200, 429],
  },
  'a repeated header': { limits: [{ tokens: 1 }], requests: tenants('a', ['a', 'b'], 'b'), ours: [200, 429, 200] },
  'an empty header': { limits: [{ tokens: 1 }], requests: tenants('', ''), ours: [200, 429] },
  'a missing header, skipped': { limits: [{ tokens: 1, onMissing: 'Skip' }], requests: [{}, {}], ours: [200, 200] },
  'a shadow': { limits: [{ tokens: 1, shadow: true }, { tokens: 2 }], requests: thrice, ours: [200, 200, 429] },
  'a missing header': {
    limits: [{ tokens: 1 }],
    requests: [{}, {}],
    ours: [200, 429],
    envoy: [200, 200],
    differs: 'A missing entry',
  },
  'a bad cost': {
    limits: [{ tokens: 2, cost: HEADER_COST }],
    requests: costs('abc', '-1', '', '1000000001'),
    ours: [200, 200, 429, 429],
    envoy: [200, 200, 200, 200],
    differs: 'A bad cost',
  },
  'a cost of zero': {
    limits: [{ tokens: 1, cost: HEADER_COST }],
    requests: costs('0', '1', '0'),
    ours: [200, 200, 429],
    envoy: [429, 200, 429],
    differs: 'A cost of zero',
  },
  'a refusal by the second bucket': {
    limits: [
      { tokens: 2, shared: true },
      { tokens: 100, burst: 1 },
    ],
    requests: tenants('a', 'a', 'b'),
    ours: [200, 429, 200],
    envoy: [200, 429, 429],
    differs: 'One of several refuses',
  },
  'many tenants': {
    limits: [{ tokens: 1 }],
    requests: tenants(...crowd, 't0'),
    ours: [...crowd.map(() => 200), 429],
    envoy: [...crowd.map(() => 200), 200],
    differs: 'Many keys',
  },
};
const pathOf = (name) => `/${name.replace(/\W+/g, '-')}`;
const typed = (type, fields) => ({ '@type': `type.googleapis.com/envoy.extensions.${type}`, ...fields });
const localLimit = (fields) =>
  typed('filters.http.local_ratelimit.v3.LocalRateLimit', { stat_prefix: 'limit', ...fields });

function descriptorsOf(name, { limits }) {
  return limits.map(({ tokens, burst, cost, shared, shadow, onMissing }, i) => [
    `${pathOf(name).slice(1)}-${i}`,
    {
      matches: [{ path: { type: 'Exact', value: pathOf(name) } }],
      entries: shared ? [] : [{ key: 'tenant', header: 'X-Tenant', ...(onMissing && { onMissing }) }],
      limit: { tokens, per: '24h', burst: burst ?? tokens },
      hitsAddend: cost ?? {},
      shadow: shadow ?? false,
    },
  ]);
}

function envoyRoute(name, { limits }) {
  const always = { default_value: { numerator: 100 } };
  const bucket = (tokens, burst = tokens) => ({ max_tokens: burst, tokens_per_fill: tokens, fill_interval: '86400s' });
  const limit = localLimit({
    filter_enabled: always,
    filter_enforced: always,
    token_bucket: bucket(1000),
    always_consume_default_token_bucket: false,
    enable_x_ratelimit_headers: 'DRAFT_VERSION_03',
    rate_limits: limits.map(({ shared, cost }, i) => ({
      hits_addend: cost,
      actions: [
        shared
          ? { generic_key: { descriptor_key: `k${i}`, descriptor_value: 'all' } }
          : { request_headers: { descriptor_key: `k${i}`, header_name: 'x-tenant' } },
      ],
    })),
    descriptors: limits.map(({ tokens, burst, shadow }, i) => ({
      entries: [{ key: `k${i}` }],
      token_bucket: bucket(tokens, burst),
      shadow_mode: shadow,
    })),
  });
  return { match: { path: pathOf(name) }, route: { cluster: 'app' }, typed_per_filter_config: { limit } };
}

async function startEnvoy(t, backendPort) {
  const port = await freePort();
  const address = (port_value) => ({ socket_address: { address: '127.0.0.1', port_value } });
  const routes = Object.entries(CASES).map(([name, each]) => envoyRoute(name, each));
  const manager = typed('filters.network.http_connection_manager.v3.HttpConnectionManager', {
    stat_prefix: 'edge',
    route_config: { virtual_hosts: [{ name: 'all', domains: ['*'], routes }] },
    http_filters: [
      { name: 'limit', typed_config: localLimit({}) },
      { name: 'router', typed_config: typed('filters.http.router.v3.Router') },
    ],
  });
  const endpoints = [{ lb_endpoints: [{ endpoint: { address: address(backendPort) } }] }];
  const static_resources = {
    listeners: [{ address: address(port), filter_chains: [{ filters: [{ name: 'http', typed_config: manager }] }] }],
    clusters: [{ name: 'app', load_assignment: { cluster_name: 'app', endpoints } }],
  };
  const flags = ['--concurrency', '1', '--disable-hot-restart', '--log-level', 'error'];
  const child = spawn(requireTool('envoy'), [...flags, '--config-yaml', JSON.stringify({ static_resources })], {
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  const exited = once(child, 'exit');
  t.after(() => child.kill() && exited);
  await eventually(async () => (await send(port, '/')).status === 404, { timeout: 60_000, interval: 100 });
  return port;
}

test("beside Envoy's local rate limit", async (t) => {
  const specs = Object.fromEntries(Object.entries(CASES).flatMap(([name, each]) => descriptorsOf(name, each)));
  const hopgate = await startLimited(t, specs);
  const ports = [hopgate.port(), await startEnvoy(t, hopgate.backend.port)];

  for (const [name, { limits, requests, ours, envoy = ours, differs }] of Object.entries(CASES)) {
    await t.test(name, async () => {
      const seen = [[], []];
      for (const headers of requests) {
        for (const [i, port] of ports.entries()) seen[i].push(await send(port, pathOf(name), { headers }));
      }
      assert.deepEqual(
        seen.map((responses) => responses.map(({ status }) => status)),
        [ours, envoy],
      );
      if (differs) return assert.ok(MANUAL.includes(`\n| ${differs} `), `The manual has no row "${differs}"`);
      if (limits.length > 1 || limits[0].onMissing) return;
      const balances = (responses) =>
        responses.map(({ headers }) => [headers['x-ratelimit-limit'], headers['x-ratelimit-remaining']]);
      assert.deepEqual(balances(seen[0]), balances(seen[1]));
    });
  }
});
