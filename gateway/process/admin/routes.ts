// Not on Express, whose modules took a quarter of the process's start.

import type { IncomingMessage } from 'node:http';
import { readUpTo, streamFrom } from '../../engine/body.ts';
import { type Guard, refuseBrowsers, refuseOtherSites, refuseRebinding, refuseRemotePeers } from './guards.ts';
import { publicConfig } from './public-config.ts';
import { readPurgeRequest } from './purge-request.ts';
import type { AdminReply, AdminTarget } from './target.ts';
import { readUsageRequest } from './usage-request.ts';

const MAX_BODY_BYTES = 32 * 1024;
const TEXT = 'text/plain; charset=utf-8';
const JSON_TYPE = 'application/json; charset=utf-8';
const PAGE_FILES = '/page/';

interface Route {
  methods: string[];
  /** Whether a pod serves it only to loopback. */
  isPrivate?: boolean;
  guard?: Guard;
  answer(target: AdminTarget, request: IncomingMessage): AdminReply | Promise<AdminReply>;
}

export function refusal(status: number, error: string): AdminReply {
  return { status, type: JSON_TYPE, body: JSON.stringify({ error }) };
}

function health(target: AdminTarget): AdminReply {
  const healthy = target.healthy();
  return { status: healthy ? 200 : 503, type: TEXT, body: healthy ? 'ok\n' : 'no worker is serving\n' };
}

function readiness(target: AdminTarget): AdminReply {
  const ready = target.ready();
  return { status: ready ? 200 : 503, type: TEXT, body: ready ? 'ready\n' : 'not ready\n' };
}

async function metrics(target: AdminTarget): Promise<AdminReply> {
  const { PROMETHEUS_CONTENT_TYPE, prometheusText } = await import('../../services/telemetry/prometheus.ts');
  return { status: 200, type: PROMETHEUS_CONTENT_TYPE, body: prometheusText(await target.metrics()) };
}

function config(target: AdminTarget): AdminReply {
  return { status: 200, type: JSON_TYPE, body: `${publicConfig(target.configs())}\n` };
}

/** Any content type is read as JSON, so that a bare `curl -d` works. Browsers are kept out by their own headers. */
function takingJson<Wanted extends object>(
  read: (body: unknown) => Wanted | string,
  act: (target: AdminTarget, wanted: Wanted) => Promise<unknown>,
): Route['answer'] {
  return async (target, request) => {
    const body = await readUpTo(streamFrom(request.iterator({ destroyOnReturn: false })), MAX_BODY_BYTES).catch(
      () => null,
    );
    if (body === null) return refusal(400, 'The body was cut short');
    if (body === undefined) return refusal(413, `The body is too large: it may have ${MAX_BODY_BYTES} bytes`);
    let parsed: unknown;
    try {
      parsed = body.length === 0 ? undefined : JSON.parse(new TextDecoder().decode(body));
    } catch (error) {
      return refusal(400, `The body is not JSON: ${(error as Error).message}`);
    }
    const wanted = read(parsed);
    if (typeof wanted === 'string') return refusal(400, wanted);
    try {
      return { status: 200, type: JSON_TYPE, body: JSON.stringify(await act(target, wanted)) };
    } catch (error) {
      if ((error as Error).name === 'UsageError') return refusal(400, (error as Error).message);
      throw error;
    }
  };
}

const purge = takingJson(readPurgeRequest, (target, wanted) => target.purge(wanted));
// A POST even to read, as the values may be credentials, which must stay out of URLs.
const usage = takingJson(readUsageRequest, (target, wanted) => target.usage(wanted));

async function pageFile(_: AdminTarget, request: IncomingMessage): Promise<AdminReply> {
  const { readPageFile } = await import('./status/files.ts');
  return (await readPageFile(pathOf(request).slice(PAGE_FILES.length) || 'index.html')) ?? noSuchRoute();
}

async function status(target: AdminTarget, request: IncomingMessage): Promise<AdminReply> {
  const { reportStatus } = await import('./status/index.ts');
  const parameters = new URLSearchParams(request.url?.split('?')[1]);
  return { status: 200, type: JSON_TYPE, body: JSON.stringify(await reportStatus(target, parameters)) };
}

function noSuchRoute(): AdminReply {
  return refusal(
    404,
    'The admin routes are GET / (the status page), /healthz, /readyz, /metrics and /config, POST /cache/purge and /usage, and those in /openapi.json',
  );
}

function pathOf(request: IncomingMessage): string {
  const [path = ''] = (request.url ?? '').replace(/^https?:\/\/[^/]*/i, '').split('?');
  return path.toLowerCase().replace(/\/$/, '');
}

const READS = ['GET', 'HEAD'];
const PAGE: Route = { methods: READS, guard: refuseOtherSites, answer: pageFile };
const ROUTES = new Map<string, Route>([
  ['', PAGE],
  ['/status', { methods: READS, guard: refuseOtherSites, answer: status }],
  ['/healthz', { methods: READS, answer: health }],
  ['/readyz', { methods: READS, answer: readiness }],
  ['/metrics', { methods: READS, answer: metrics }],
  ['/config', { methods: READS, isPrivate: true, guard: refuseRebinding, answer: config }],
  ['/cache/purge', { methods: ['POST'], isPrivate: true, guard: refuseBrowsers, answer: purge }],
  ['/usage', { methods: ['POST'], isPrivate: true, guard: refuseBrowsers, answer: usage }],
]);

/** It rejects where the target fails. */
export async function answer(target: AdminTarget, request: IncomingMessage, localOnly: boolean): Promise<AdminReply> {
  const path = pathOf(request);
  const route = path.startsWith(PAGE_FILES) ? PAGE : ROUTES.get(path);
  if (route === undefined) return noSuchRoute();
  const remote = localOnly && route.isPrivate ? refuseRemotePeers(request) : undefined;
  if (remote !== undefined) return refusal(403, remote);
  if (!route.methods.includes(request.method ?? '')) {
    const allow = route.methods.join(', ');
    return { ...refusal(405, `This route takes only ${allow}`), headers: { Allow: allow } };
  }
  const forbidden = route.guard?.(request);
  return forbidden === undefined ? route.answer(target, request) : refusal(403, forbidden);
}
