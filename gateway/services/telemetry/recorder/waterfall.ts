// Turns a request's spans into what the status page shows. Only attributes that are named here get there.
import type { Attributes } from '../../../engine/span.ts';
import type { RecordedSpan, SpanEvent } from '../recorded-span.ts';
import type { MetBucket, RecordedStep, Unit } from './live-status.ts';
import { short, withoutParameters } from './text.ts';

const MAX_STEPS = 64;

const LABELS = new Map(
  Object.entries({
    'http.request.resend_count': 'retry',
    'hopgate.cause': 'cause',
    'error.type': 'error',
    'hopgate.hop.via': 'via',
    'hopgate.access.outcome': 'access',
    'hopgate.cache.outcome': 'cache',
    'hopgate.cache.not_stored': 'not stored',
    'hopgate.redirect.refused': 'redirect refused',
    'hopgate.external_auth.service': 'service',
    'hopgate.external_auth.outcome': 'outcome',
    'gen_ai.response.model': 'model',
    'rate_limit.outcome': 'outcome',
    'rate_limit.store_failed': 'store failed',
  }),
);

const AMOUNTS = new Map(
  Object.entries({
    'gen_ai.usage.input_tokens': 'input',
    'gen_ai.usage.output_tokens': 'output',
    'rate_limit.cost': 'cost',
    'rate_limit.remaining': 'left',
  }),
);

const EVENTS = new Map([
  ['rate_limit.decision', 'limit'],
  ['rate_limit.settlement', 'charge'],
  ['rate_limit.cut', 'cut by'],
]);

function detailsOf(attributes: Attributes, unit: Unit = 'tokens'): RecordedStep['details'] {
  const details: RecordedStep['details'] = {};
  for (const [key, label] of LABELS) if (key in attributes) details[label] = short(attributes[key]);
  for (const [key, label] of AMOUNTS) if (key in attributes) details[label] = { amount: Number(attributes[key]), unit };
  return details;
}

function identify(span: RecordedSpan, attributes: Attributes): Pick<RecordedStep, 'kind' | 'title'> {
  const { 'server.address': host = '', 'server.port': port, 'hopgate.route': route } = attributes;
  if (span.kind === 'server') return { kind: 'request', title: 'request' };
  if (route !== undefined) return { kind: 'hop', title: short(route) };
  if (span.kind === 'client' && port !== undefined) return { kind: 'backend', title: short(`${host}:${port}`) };
  // A user's filter may have put anything in its span's name.
  return { kind: 'filter', title: span.name === 'external_auth' ? 'external auth' : "a filter's span" };
}

function spanStep(span: RecordedSpan, depth: number, origin: number): RecordedStep {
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

function eventStep(
  { name, at, attributes }: SpanEvent,
  depth: number,
  origin: number,
  buckets: readonly MetBucket[],
): RecordedStep {
  const descriptor = attributes['rate_limit.descriptor'];
  return {
    kind: 'event',
    depth,
    title: short(`${EVENTS.get(name)} ${descriptor}`),
    start: at - origin,
    duration: 0,
    failed: name === 'rate_limit.cut' || attributes['rate_limit.outcome'] === 'refused',
    details: detailsOf(attributes, buckets.find(({ policy }) => policy === descriptor)?.unit),
  };
}

export function stepsOf(
  root: RecordedSpan,
  others: readonly RecordedSpan[],
  buckets: readonly MetBucket[],
): RecordedStep[] {
  const ids = new Set(others.map(({ id }) => id));
  // A span whose parent is still open hangs from the root.
  const parentOf = ({ parentId = '' }: RecordedSpan): string => (ids.has(parentId) ? parentId : root.id);
  const branch = (span: RecordedSpan, depth: number): RecordedStep[] => {
    const events = span.events.filter(({ name }) => EVENTS.has(name));
    const branches = [
      ...events.map((event) => [eventStep(event, depth + 1, root.startedAt, buckets)]),
      ...others.filter((other) => parentOf(other) === span.id).map((child) => branch(child, depth + 1)),
    ];
    branches.sort(([a], [b]) => (a as RecordedStep).start - (b as RecordedStep).start);
    return [spanStep(span, depth, root.startedAt), ...branches.flat()];
  };
  return branch(root, 0).slice(0, MAX_STEPS);
}
