import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { redirectPolicy } from '../../gateway/filters/redirect/site.ts';
import { startGateway } from '../../support/gateway.ts';
import { send } from '../../support/http.ts';
import { gateway, route, service } from '../../support/manifests.ts';
import { freePort } from '../../support/ports.ts';
import { requireTool } from '../../support/tools.ts';
import { eventually } from '../../support/wait.ts';

// Every proxy has the same routes to one backend. /vault is internal wherever that can be said.
export const BODY_LIMIT = 1024;
const statusCodes = [301, 302, 303, 307, 308];

/** By path: how Hopgate and Envoy each spell the same policy. */
const FOLLOWING = {
  app: [
    { follow: { statusCodes, preserveMethod: true }, maxRedirects: 3, copyToRequest: ['X-User'] },
    { redirect_response_codes: statusCodes, max_internal_redirects: 3, response_headers_to_copy: ['x-user'] },
  ],
  defaults: [{ follow: {} }, {}],
  crossing: [{ follow: {}, allowCrossScheme: true }, { allow_cross_scheme_redirect: true }],
  listed: [
    { follow: {}, allowedRoutes: [{ name: 'files' }] },
    predicate('allow_listed_routes', 'AllowListedRoutesConfig', { allowed_route_names: ['files'] }),
  ],
  once: [
    { follow: {}, maxRedirects: 5, allowRepeatedRoutes: false },
    { max_internal_redirects: 5, ...predicate('previous_routes', 'PreviousRoutesConfig') },
  ],
  adding: [{ follow: {} }, {}],
};

function typed(type, fields) {
  return { typed_config: { '@type': `type.googleapis.com/envoy.extensions.${type}`, ...fields } };
}

function predicate(name, type, fields) {
  return { predicates: [{ name, ...typed(`internal_redirect.${name}.v3.${type}`, fields) }] };
}

async function startHopgate(t, backendPort, policies, appPort = backendPort) {
  const add = { type: 'RequestHeaderModifier', requestHeaderModifier: { add: [{ name: 'X-Added', value: '1' }] } };
  const routes = [...Object.keys(policies), 'files', 'vault'].map((name) =>
    route(name, {
      path: `/${name}`,
      backend: name === 'app' ? 'app' : 'b',
      internal: name === 'vault',
      filters: name === 'adding' ? [add] : [],
    }),
  );
  const attached = Object.entries(policies).map(([name, spec]) =>
    redirectPolicy(name, { maxBodySize: String(BODY_LIMIT), ...spec }),
  );
  const services = [service('b', backendPort), service('app', appPort)];
  return (await startGateway(t, [gateway(), services, routes, attached])).port();
}

export async function startProgram(t, name, port, configure) {
  const folder = mkdtempSync(join(tmpdir(), `hopgate-${name}-`));
  const file = join(folder, name === 'envoy' ? 'config.json' : 'nginx.conf');
  const [text, args] = configure(folder, file);
  writeFileSync(file, text);
  const child = spawn(requireTool(name), args, { stdio: ['ignore', 'ignore', 'inherit'] });
  const exited = once(child, 'exit');
  t.after(async () => {
    child.kill();
    await exited;
    rmSync(folder, { recursive: true });
  });
  await eventually(async () => (await send(port, '/files')).status === 200, { timeout: 60_000, interval: 100 });
  return port;
}

export async function startBesideEnvoy(t, backendPort) {
  const port = await freePort();
  const address = (port_value) => ({ socket_address: { address: '127.0.0.1', port_value } });
  const routes = [...Object.keys(FOLLOWING), 'files', 'vault'].map((name) => ({
    name,
    match: { path_separated_prefix: `/${name}` },
    route: { cluster: 'b', timeout: '0s', internal_redirect_policy: FOLLOWING[name]?.[1] },
    request_body_buffer_limit: BODY_LIMIT,
    request_headers_to_add: name === 'adding' ? [{ header: { key: 'x-added', value: '1' } }] : [],
  }));
  const manager = typed('filters.network.http_connection_manager.v3.HttpConnectionManager', {
    stat_prefix: 'edge',
    use_remote_address: true,
    normalize_path: true,
    route_config: { virtual_hosts: [{ name: 'all', domains: ['*'], routes }] },
    http_filters: [{ name: 'router', ...typed('filters.http.router.v3.Router') }],
  });
  const endpoints = [{ lb_endpoints: [{ endpoint: { address: address(backendPort) } }] }];
  const static_resources = {
    listeners: [{ address: address(port), filter_chains: [{ filters: [{ name: 'http', ...manager }] }] }],
    clusters: [{ name: 'b', load_assignment: { cluster_name: 'b', endpoints } }],
  };
  const flags = ['--concurrency', '1', '--disable-hot-restart', '--log-level', 'critical'];
  const theirs = await startProgram(t, 'envoy', port, (_folder, file) => [
    JSON.stringify({ static_resources }),
    ['--config-path', file, ...flags],
  ]);
  const policies = Object.fromEntries(Object.entries(FOLLOWING).map(([name, [spec]]) => [name, spec]));
  return { theirs, ours: await startHopgate(t, backendPort, policies) };
}

export async function startBesideNginx(t, backendPort, appPort = backendPort) {
  const port = await freePort();
  const pass = `proxy_pass http://127.0.0.1:${backendPort};`;
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${kind};`);
  const config = `daemon off; master_process off; pid nginx.pid; error_log stderr emerg; events {}
    http {
      access_log off; ${temporary.join(' ')}
      proxy_http_version 1.1; proxy_set_header Host $http_host;
      server {
        listen 127.0.0.1:${port};
        location / { return 404; }
        location /app { proxy_pass http://127.0.0.1:${appPort}; }
        location /files { ${pass} }
        location /vault { internal; ${pass} }
        location @named { ${pass} }
      }
    }`;
  const theirs = await startProgram(t, 'nginx', port, (folder, file) => [
    config,
    ['-p', folder, '-c', file, '-e', 'stderr'],
  ]);
  return { theirs, ours: await startHopgate(t, backendPort, { app: { handoff: {}, maxRedirects: 10 } }, appPort) };
}
