import { requireTool } from '../../test/support/tools.ts';
import { freePort, isListening, Program } from '../harness/program.ts';
import type { Stage, StartProxy } from '../harness/stage.ts';
import { LIMIT_PER_SECOND, TENANTS, type Workload } from '../harness/workload.ts';

export const startEnvoy: StartProxy = async (stage, workload) => {
  const port = await freePort();
  const chain = {
    filters: [extension('http', 'filters.network.http_connection_manager.v3.HttpConnectionManager', http(workload))],
    transport_socket: workload.protocol === 'https' || workload.protocol === 'h2' ? tls(stage) : undefined,
  };
  const cluster = {
    name: 'origin',
    load_assignment: {
      cluster_name: 'origin',
      endpoints: [{ lb_endpoints: [{ endpoint: { address: loopback(await stage.originFor(workload)) } }] }],
    },
    typed_extension_protocol_options: workload.backend && HTTP2_TO_BACKEND,
  };
  const listener = { address: loopback(port), filter_chains: [chain] };
  const config = JSON.stringify({ static_resources: { listeners: [listener], clusters: [cluster] } });
  const flags = ['--concurrency', '1', '--disable-hot-restart', '--log-level', 'error'];
  const program = new Program(
    stage.cores.proxy,
    stage.logging(workload, [requireTool('envoy'), ...flags, '--config-path', stage.write('envoy.json', config)]),
  );
  await program.waitUntil(() => isListening(port));
  return { port, program };
};

const HTTP2_TO_BACKEND = {
  'envoy.extensions.upstreams.http.v3.HttpProtocolOptions': typed('upstreams.http.v3.HttpProtocolOptions', {
    explicit_http_config: { http2_protocol_options: {} },
  }),
};

function loopback(port: number) {
  return { socket_address: { address: '127.0.0.1', port_value: port } };
}

function typed(type: string, config: object = {}) {
  return { '@type': `type.googleapis.com/envoy.extensions.${type}`, ...config };
}

function extension(name: string, type: string, config: object) {
  return { name, typed_config: typed(type, config) };
}

function tls({ certificateFile, keyFile }: Stage) {
  return extension('tls', 'transport_sockets.tls.v3.DownstreamTlsContext', {
    common_tls_context: {
      alpn_protocols: ['h2', 'http/1.1'],
      tls_certificates: [{ certificate_chain: { filename: certificateFile }, private_key: { filename: keyFile } }],
    },
  });
}

/** Paths and forwarding headers are handled as in Hopgate. Request ids and dynamic stats are off, as Envoy advises. */
function http({ work, accessLog }: Workload) {
  const router = extension('router', 'filters.http.router.v3.Router', {
    dynamic_stats: false,
    suppress_envoy_headers: true,
  });
  const store = typed('http.cache.simple_http_cache.v3.SimpleHttpCacheConfig');
  const cache = extension('cache', 'filters.http.cache.v3.CacheConfig', { typed_config: store });
  const limit = extension('limit', LOCAL_RATE_LIMIT, { stat_prefix: 'limit' });
  const rest = { match: { prefix: '/' }, route: { cluster: 'origin', timeout: work === 'chat' ? '0s' : undefined } };
  const routes = work === 'limited' ? [limitedRoute(), rest] : [rest];
  return {
    stat_prefix: 'edge',
    use_remote_address: true,
    normalize_path: true,
    merge_slashes: true,
    generate_request_id: false,
    access_log: accessLog && [extension('log', 'access_loggers.stream.v3.StdoutAccessLog', {})],
    route_config: { virtual_hosts: [{ name: 'all', domains: ['*'], routes }] },
    http_filters: [...(work === 'limited' ? [limit] : []), ...(work === 'cached' ? [cache] : []), router],
  };
}

const LOCAL_RATE_LIMIT = 'filters.http.local_ratelimit.v3.LocalRateLimit';

function limitedRoute() {
  const always = { default_value: { numerator: 100 } };
  const bucket = { max_tokens: LIMIT_PER_SECOND, tokens_per_fill: LIMIT_PER_SECOND, fill_interval: '1s' };
  const limit = typed(LOCAL_RATE_LIMIT, {
    stat_prefix: 'limit',
    filter_enabled: always,
    filter_enforced: always,
    // One token, so the run fails if a request misses its tenant's bucket and falls back on this one.
    token_bucket: { max_tokens: 1, fill_interval: '1s' },
    always_consume_default_token_bucket: false,
    rate_limits: [{ actions: [{ request_headers: { header_name: 'x-tenant', descriptor_key: 'tenant' } }] }],
    descriptors: [{ entries: [{ key: 'tenant' }], token_bucket: bucket }],
    max_dynamic_descriptors: TENANTS * 10,
  });
  return {
    match: { prefix: '/download/' },
    route: { cluster: 'origin', internal_redirect_policy: {} },
    typed_per_filter_config: { limit },
  };
}
