// Turns a request's spans into what the status page shows. Only attributes that are named here get there.
import type { Exchange } from '../../../engine/exchange.ts';
import type { Attributes } from '../../../engine/span.ts';
import type { RecordedSpan, SpanEvent } from '../recorded-span.ts';
import { redactUrl } from '../redact.ts';
import type { RecordedRequest, Step } from './live-status.ts';

const MAX_STEPS = 64;
const MAX_TEXT = 200;

const LABELS = new Map(
  Object.entries({
    'client.address': 'client',
    'network.protocol.version': 'HTTP',
    'user_agent.original': 'user agent',
    'hopgate.request_id': 'request id',
    'enduser.id': 'caller',
    'http.request.body.size': 'bytes received',
    'http.response.body.size': 'bytes sent',
    'http.request.resend_count': 'resend',
    'hopgate.cause': 'cause',
    'hopgate.ending': 'ending',
    'error.type': 'error',
    'hopgate.hop.via': 'via',
    'hopgate.access.outcome': 'access',
    'hopgate.cache.outcome': 'cache',
    'hopgate.cache.not_stored': 'not stored',
    'hopgate.redirect.refused': 'redirect refused',
    'hopgate.external_auth.service': 'service',
    'hopgate.external_auth.outcome': 'outcome',
    'gen_ai.response.model': 'model',
    'gen_ai.usage.input_tokens': 'input tokens',
    'gen_ai.usage.output_tokens': 'output tokens',
    'rate_limit.outcome': 'outcome',
    'rate_limit.cost': 'cost',
    'rate_limit.remaining': 'remaining',
    'rate_limit.store_failed': 'store failed',
  }),
);

const EVENTS = new Map([
  ['rate_limit.decision', 'limit'],
  ['rate_limit.settlement', 'charge'],
  ['rate_limit.cut', 'cut by'],
]);

function short(value: unknown): string {
  const text = String(value);
  return text.length > MAX_TEXT ? `${text.slice(0, MAX_TEXT)}…` : text;
}

/** Any parameter may be a signature or a session, whatever its name, so none is shown. */
function withoutParameters(path: unknown): string {
  return short(redactUrl(String(path)).replace(/([?#]).*|(;)[^/?#]*/gs, '$1$2…'));
}

function detailsOf(attributes: Attributes): Record<string, string> {
  const details: Record<string, string> = {};
  for (const [key, label] of LABELS) if (key in attributes) details[label] = short(attributes[key]);
  return details;
}

function identify(span: RecordedSpan, attributes: Attributes): Pick<Step, 'kind' | 'title'> {
  const { 'server.address': host = '', 'server.port': port, 'hopgate.route': route } = attributes;
  if (span.kind === 'server') return { kind: 'request', title: short(host) };
  if (route !== undefined) return { kind: 'hop', title: short(route) };
  if (span.kind === 'client' && port !== undefined) return { kind: 'backend', title: short(`${host}:${port}`) };
  // A user's filter may have put anything in its span's name.
  return { kind: 'filter', title: span.name === 'external_auth' ? 'external auth' : "a filter's span" };
}

function spanStep(span: RecordedSpan, depth: number, origin: number): Step {
  const { attributes, startedAt, failed } = span;
  const { kind, title } = identify(span, attributes);
  const status = attributes['http.response.status_code'];
  return {
    kind,
    depth,
    title,
    start: startedAt - origin,
    duration: (span.endedAt ?? startedAt) - startedAt,
    ...(typeof status === 'number' && { status }),
    failed,
    details: { ...(kind === 'hop' && { path: withoutParameters(attributes['url.path']) }), ...detailsOf(attributes) },
  };
}

function eventStep({ name, at, attributes }: SpanEvent, depth: number, origin: number): Step {
  return {
    kind: 'event',
    depth,
    title: short(`${EVENTS.get(name)} ${attributes['rate_limit.descriptor']}`),
    start: at - origin,
    duration: 0,
    failed: name === 'rate_limit.cut' || attributes['rate_limit.outcome'] === 'refused',
    details: detailsOf(attributes),
  };
}

function stepsOf(root: RecordedSpan, others: readonly RecordedSpan[]): Step[] {
  const ids = new Set(others.map(({ id }) => id));
  // A span whose parent is still open hangs from the root.
  const parentOf = ({ parentId = '' }: RecordedSpan): string => (ids.has(parentId) ? parentId : root.id);
  const branch = (span: RecordedSpan, depth: number): Step[] => {
    const events = span.events.filter(({ name }) => EVENTS.has(name));
    const branches = [
      ...events.map((event) => [eventStep(event, depth + 1, root.startedAt)]),
      ...others.filter((other) => parentOf(other) === span.id).map((child) => branch(child, depth + 1)),
    ];
    branches.sort(([a], [b]) => (a as Step).start - (b as Step).start);
    return [spanStep(span, depth, root.startedAt), ...branches.flat()];
  };
  return branch(root, 0).slice(0, MAX_STEPS);
}

export function describeRecorded(
  root: RecordedSpan,
  others: readonly RecordedSpan[],
  { hops, response, traceId }: Exchange,
  endedAt: number,
): RecordedRequest {
  const { attributes } = root;
  const method = attributes['http.request.method_original'] ?? attributes['http.request.method'];
  const steps = stepsOf(root, others);
  if (steps[0] !== undefined && traceId !== undefined && !root.isLocal) steps[0].details['trace id'] = traceId;
  return {
    id: root.id,
    endedAt,
    method: method === '_OTHER' ? '(unreadable)' : short(method),
    path: withoutParameters(`${attributes['url.path']}${'url.query' in attributes ? '?' : ''}`),
    status: response?.status,
    routes: hops.map(({ route }) => route.id),
    cache: hops.at(-1)?.cache,
    steps,
  };
}
