// Zipkin's B3 headers. The SDK's propagator takes a missing sampling state for "no" and ignores one that comes without
// ids, where B3 leaves the first to the receiver and obeys the second.
import type { HeaderList } from '../../engine/headers.ts';
import type { TraceParent } from './trace-context.ts';

const TRACE_ID = /^(?!0+$)(?:[0-9a-f]{16}){1,2}$/;
const SPAN_ID = /^(?!0+$)[0-9a-f]{16}$/;
const MULTIPLE = ['x-b3-traceid', 'x-b3-spanid', 'x-b3-parentspanid', 'x-b3-sampled', 'x-b3-flags'];
const STATES = new Map([
  ['0', false],
  ['false', false],
  ['1', true],
  ['true', true],
  ['d', true],
]);

function callerWith(traceId: string | undefined, spanId: string | undefined, state = ''): TraceParent | undefined {
  const decision = { sampled: STATES.get(state), debug: state === 'd' };
  if (traceId === undefined && spanId === undefined) return decision.sampled === undefined ? undefined : decision;
  if (!TRACE_ID.test(traceId ?? '') || !SPAN_ID.test(spanId ?? '')) return undefined;
  return { traceId: traceId?.padStart(32, '0'), spanId, ...decision };
}

/** From either form. The single header comes first. */
export function readB3(headers: HeaderList): TraceParent | undefined {
  const parts = headers.first('b3')?.split('-', 3);
  const single =
    parts &&
    (parts.length === 1 ? callerWith(undefined, undefined, parts[0]) : callerWith(parts[0], parts[1], parts[2]));
  if (single !== undefined) return single;
  const state = headers.first('x-b3-flags') === '1' ? 'd' : headers.first('x-b3-sampled');
  return callerWith(headers.first('x-b3-traceid'), headers.first('x-b3-spanid'), state);
}

export type SamplingState = '0' | '1' | 'd';

/** Writes the forms that are asked for, and any that the client sent, as that would name the wrong parent. */
export function writeB3(
  headers: HeaderList,
  forms: { b3: boolean; b3multi: boolean },
  traceId: string,
  spanId: string,
  state: SamplingState,
): void {
  if (forms.b3 || headers.has('b3')) headers.set('b3', `${traceId}-${spanId}-${state}`);
  if (!forms.b3multi && !MULTIPLE.some((name) => headers.has(name))) return;
  for (const name of MULTIPLE) headers.delete(name);
  headers.add('x-b3-traceid', traceId).add('x-b3-spanid', spanId);
  if (state === 'd') headers.add('x-b3-flags', '1');
  else headers.add('x-b3-sampled', state);
}
