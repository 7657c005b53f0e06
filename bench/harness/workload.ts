import { apiKeyOf, issuedKeyOf, tokenOf } from './credentials.ts';
import { ANSWER, agentPrompt } from './prompt.ts';

export const CONNECTIONS = 64;
export const TENANTS = 100;
/** Fewer, as the load holds a whole request for each. */
export const PROMPT_TENANTS = 16;
const ROUTES_PER_APP = 10;
export const HOST = 'bench.test';
/** Far above any speed here, so that every request is counted and none refused. */
export const LIMIT_PER_SECOND = 1_000_000;

/** What the clients ask for, and what the proxy is to do about it. */
export interface Workload {
  /**
   * `limited`: a per-tenant limit in memory, and a 302 to follow. `redis`: three limits in Redis. `signed`: a filter checks
   * a signature. `apiKey` and `jwt`: an AccessPolicy checks each tenant's own credential. `upload`: a POST of 16 KiB.
   * `local` and `shared`: one limit, in memory or in Redis. `quota`: a monthly one in Redis, and `ledger`: with a ledger.
   * `chat`: streams whose tokens are counted, and whose events stand for requests. `download` and `largeDownload`: an app
   * hands off to a cached file of 16 KiB or 16 MiB, whose bytes are charged to a `Stop` quota in Redis. `prompt`: a call of
   * 256 KiB with an API key, whose tokens are charged to a quota in Redis.
   */
  work:
    | 'plain'
    | 'limited'
    | 'cached'
    | 'large'
    | 'redis'
    | 'signed'
    | 'apiKey'
    | 'jwt'
    | 'upload'
    | 'grpc'
    | 'chat'
    | 'prompt'
    | 'local'
    | 'quota'
    | 'ledger'
    | 'download'
    | 'largeDownload'
    | 'shared';
  protocol: 'http' | 'https' | 'h2' | 'h2c';
  /** In place of HTTP/1.1. */
  backend?: 'h2c';
  /** Each request has a new connection, with that kind of handshake where there is TLS. */
  reconnects?: 'full' | 'resumed';
  /** In place of `CONNECTIONS`. */
  connections?: number;
  /** Each tenant has an account in Redis and sends its issued key, and its quota has a ledger. */
  accounts?: true;
  /** A download has no quota, as nginx's has none. */
  unmetered?: true;
  accessLog?: true;
  workers?: number;
  /** The share of requests that are traced. */
  sampling?: number;
  /** That many routes with all three policies, which the requests visit in turn. */
  routes?: number;
  /** Only the first that many are visited. */
  routesInUse?: number;
  /** API keys, which the requests send in turn. */
  keys?: string[];
}

const PATHS = {
  plain: '/api/items/1234',
  signed: '/api/items/1234',
  apiKey: '/api/items/1234',
  jwt: '/api/items/1234',
  redis: '/api/items/1234',
  local: '/api/items/1234',
  quota: '/api/items/1234',
  ledger: '/api/items/1234',
  shared: '/api/items/1234',
  upload: '/api/items',
  grpc: '/shop.Items/Get.grpc',
  chat: '/v1/chat/completions',
  prompt: '/v1/chat/completions',
  limited: '/download/1234',
  cached: '/static/app.js',
  large: '/large/video.bin',
  download: '/downloads/report.pdf',
  largeDownload: '/downloads/film.mp4',
};

/** 1 KiB, with the prefix that gives its length. */
export const GRPC_MESSAGE = `\0\0\0\x04\0${'0123456789abcdef'.repeat(64)}`;
const UPLOAD = '0123456789abcdef'.repeat(1024);
const EVENT_BYTES = 200;
const KIBIBYTES: Partial<Record<Workload['work'], number>> = { large: 1024, download: 16, largeDownload: 16 * 1024 };

export function isDownload({ work }: Workload): boolean {
  return work === 'download' || work === 'largeDownload';
}

export function bodyOf({ work }: Pick<Workload, 'work'>): string {
  if (work === 'chat') return ' '.repeat(EVENT_BYTES);
  if (work === 'prompt') return ANSWER;
  return '0123456789abcdef'.repeat(64 * (KIBIBYTES[work] ?? 1));
}

/** How many requests the nginx origin should see for each of a client's. */
export function originRequestsEach({ work }: Workload): number {
  if (work === 'cached' || work === 'grpc' || work === 'chat') return 0;
  return work === 'limited' ? 2 : 1;
}

/** Routes that share a Service and a set of policies, as those of one application would. */
export interface App {
  name: string;
  /** Of its routes, among all of them. */
  numbers: number[];
}

export function appsOf(routes: number): App[] {
  return Array.from({ length: routes / ROUTES_PER_APP }, (_, index) => ({
    name: `app-${index}`,
    numbers: Array.from({ length: ROUTES_PER_APP }, (_, i) => index * ROUTES_PER_APP + i),
  }));
}

export function routePrefix(index: number): string {
  return `/service-${index}`;
}

export function pathOf({ work, routes, routesInUse = routes }: Workload, index: number): string {
  return (routesInUse === undefined ? '' : routePrefix(index % routesInUse)) + PATHS[work];
}

export function tenantOf(index: number): string {
  return `tenant-${index % TENANTS}`;
}

function credentialsOf({ work, keys, accounts }: Workload, index: number): Record<string, string> {
  if (accounts) return { 'X-Api-Key': issuedKeyOf(tenantOf(index)) };
  if (keys !== undefined) return { 'X-Api-Key': keys[index] as string };
  if (work === 'apiKey' || work === 'prompt') return { 'X-Api-Key': apiKeyOf(tenantOf(index)) };
  return work === 'jwt' ? { Authorization: `Bearer ${tokenOf(tenantOf(index))}` } : {};
}

/** What a browser sends, but for Host. */
export function headersOf(index: number): Record<string, string> {
  return {
    'User-Agent': 'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0 Safari/537.36',
    Accept: 'application/json, text/plain, */*',
    'Accept-Encoding': 'gzip, deflate, br',
    'Accept-Language': 'en-US,en;q=0.9',
    Referer: `https://${HOST}/account/files`,
    Cookie: 'session=4f2c1b7e9a8d4c3fb6e5d0a1c2b3e4f5; theme=dark',
    'X-Tenant': tenantOf(index),
  };
}

/** The HTTP/1.1 requests that clients send in turn. */
export function requestsOf(workload: Workload, port: number): string[] {
  const isPrompt = workload.work === 'prompt';
  const body = isPrompt ? agentPrompt() : workload.work === 'upload' ? UPLOAD : '';
  const tenants = isPrompt ? PROMPT_TENANTS : TENANTS;
  return Array.from(
    { length: workload.keys?.length ?? Math.max(tenants, workload.routesInUse ?? workload.routes ?? 0) },
    (_, index) => {
      const headers = { ...headersOf(index), ...credentialsOf(workload, index) };
      const fields = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
      const method = body === '' ? 'GET' : 'POST';
      if (isPrompt) fields.push('Content-Type: application/json\r\n');
      if (body !== '') fields.push(`Content-Length: ${Buffer.byteLength(body)}\r\n`);
      if (workload.reconnects !== undefined) fields.push('Connection: close\r\n');
      return `${method} ${pathOf(workload, index)} HTTP/1.1\r\nHost: ${HOST}:${port}\r\n${fields.join('')}\r\n${body}`;
    },
  );
}
