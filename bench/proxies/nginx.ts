import { join } from 'node:path';
import { runNginx } from '../harness/nginx.ts';
import { freePort } from '../harness/program.ts';
import type { StartProxy } from '../harness/stage.ts';
import { type App, appsOf, isDownload, LIMIT_PER_SECOND, routePrefix, type Workload } from '../harness/workload.ts';

const LISTEN_FLAGS = { http: '', https: 'ssl', h2: 'ssl http2', h2c: 'http2' };

export const startNginx: StartProxy = async (stage, workload) => {
  const port = await freePort();
  const http = `${upstreams(workload, await stage.originFor(workload))}
    proxy_http_version 1.1;
    proxy_set_header Connection "";
    proxy_set_header Host $http_host;
    proxy_set_header X-Forwarded-For $remote_addr;
    proxy_set_header X-Forwarded-Proto $scheme;
    proxy_max_temp_file_size 0;
    ${zones(workload, join(stage.folder, `cache-${port}`))}
    server {
      listen 127.0.0.1:${port} ${LISTEN_FLAGS[workload.protocol]} backlog=4096;
      ${workload.accessLog ? `access_log ${stage.logPipe()} combined buffer=64k flush=1s;` : ''}
      client_body_buffer_size ${workload.work === 'prompt' ? 512 : 64}k;
      ssl_protocols TLSv1.2 TLSv1.3;
      ssl_certificate ${stage.certificateFile};
      ssl_certificate_key ${stage.keyFile};
      ${locations(workload)}
    }`;
  return { port, program: await runNginx(stage, stage.cores.proxy, port, http) };
};

function upstreams({ routes }: Workload, originPort: number): string {
  const body = `server 127.0.0.1:${originPort}; keepalive 256; keepalive_requests 1000000000;`;
  const names = routes === undefined ? ['origin'] : appsOf(routes).map(({ name }) => name);
  return names.map((name) => `upstream ${name} { ${body} }`).join('\n');
}

function zones(workload: Workload, cacheFolder: string): string {
  const { work, routes } = workload;
  if (routes !== undefined) {
    const limits = appsOf(routes).map(
      ({ name }) => `limit_req_zone $http_x_tenant zone=${name}:64k rate=${LIMIT_PER_SECOND}r/s;`,
    );
    return `proxy_cache_path ${cacheFolder} keys_zone=objects:8m; proxy_cache objects; ${limits.join('\n')}`;
  }
  if (work === 'cached' || isDownload(workload))
    return `proxy_cache_path ${cacheFolder} keys_zone=objects:1m; open_file_cache max=100;`;
  if (work === 'chat') return 'proxy_buffering off;';
  if (work === 'large') return 'proxy_buffering off; proxy_buffer_size 256k; proxy_buffers 4 256k;';
  if (work !== 'limited') return '';
  return `limit_req_zone $http_x_tenant zone=tenants:1m rate=${LIMIT_PER_SECOND}r/s;
    map $upstream_http_location $redirect_path { "~^https?://[^/]+(/.*)$" $1; }`;
}

function appLocations({ name, numbers }: App): string[] {
  const limit = `limit_req zone=${name} burst=${LIMIT_PER_SECOND} nodelay;`;
  return numbers.map((number) => `location ${routePrefix(number)}/ { ${limit} proxy_pass http://${name}; }`);
}

function locations(workload: Workload): string {
  const { work, routes, backend } = workload;
  // Its only way to speak HTTP/2 to a backend.
  if (backend === 'h2c') return 'location / { grpc_pass grpc://origin; }';
  if (routes !== undefined) return appsOf(routes).flatMap(appLocations).join('\n');
  if (work === 'cached') return 'location / { proxy_cache objects; proxy_pass http://origin; }';
  if (isDownload(workload)) {
    return `location /downloads/ { proxy_pass http://origin; }
      location /store/ {
        internal; proxy_cache objects; proxy_cache_lock on; proxy_max_temp_file_size 1024m; proxy_pass http://origin;
      }`;
  }
  if (work !== 'limited') return 'location / { proxy_pass http://origin; }';
  return `location /download/ {
      limit_req zone=tenants burst=${LIMIT_PER_SECOND} nodelay;
      proxy_intercept_errors on;
      error_page 302 = @follow;
      proxy_pass http://origin;
    }
    location @follow { rewrite ^ $redirect_path last; }
    location /files/ { proxy_pass http://origin; }`;
}
