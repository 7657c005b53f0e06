import { isToken } from '../../engine/headers.ts';
import { climbs } from '../../engine/readings.ts';
import type { Handover, Response, Restart } from '../../engine/response.ts';
import type { Reason, RedirectKind } from './outcomes.ts';
import { DEFAULT_HANDOFF_HEADER, type Rules } from './rules.ts';
import { escapeHandoff } from './target.ts';

/** A redirect as it was asked for, before anything is known of its target. */
export interface RequestedRedirect {
  readonly kind: RedirectKind;
  readonly location: string;
  readonly method: string;
  readonly keepsBody: boolean;
  /** Set where the redirect is invalid whatever its target's route. */
  readonly flaw: Reason | undefined;
  readonly handover?: Handover | undefined;
}

/** Not `//host`, which an app that joins "/" and a client's text would make by accident, nor nginx's `@name`. */
const PATH_OR_URL = /^(?:\/(?!\/)|https?:\/\/)/i;

/** The redirect that a response to a request of that method asks for, if any. */
export function redirectRequestedBy(response: Response, method: string, rules: Rules): RequestedRedirect | undefined {
  const { status, headers, restart } = response;
  if (restart !== undefined) return requestedByFilter(restart, method);
  // A route's header filter also runs on the gateway's own 429 or 503, and no backend has authorised those.
  if (response.cause !== undefined) return undefined;

  const { follow, handoff } = rules.policy;
  if (handoff !== undefined && headers.has(rules.handoffHeader)) {
    const location = escapeHandoff(onlyValue(response, rules.handoffHeader));
    const flaw = handoff.action === 'Follow' ? handoffFlaw(location) : 'policy_action';
    return { kind: 'handoff', location, method: retrieval(method), keepsBody: false, flaw };
  }
  if (headers.has(DEFAULT_HANDOFF_HEADER)) {
    return { kind: 'handoff', location: '', method, keepsBody: false, flaw: 'not_enabled' };
  }
  if (!follow?.statusCodes.includes(status)) return undefined;
  const keepsBody = replays(status, method, follow.preserveMethod);
  const location = onlyValue(response, 'location');
  return { kind: 'follow', location, method: keepsBody ? method : retrieval(method), keepsBody, flaw: undefined };
}

/** Whether a followed redirect keeps the method and the body, as the Fetch standard has it. */
export function replays(status: number, method: string, preserveMethod: boolean): boolean {
  return status > 303 || (status < 303 && (method !== 'POST' || preserveMethod));
}

function retrieval(method: string): string {
  return method === 'HEAD' ? 'HEAD' : 'GET';
}

function onlyValue({ headers }: Response, name: string): string {
  const values = headers.getAll(name);
  return values.length === 1 ? (values[0] as string) : '';
}

function handoffFlaw(location: string): Reason | undefined {
  if (!PATH_OR_URL.test(location)) return 'bad_location';
  return targetClimbs(location) ? 'dot_segments' : undefined;
}

export function targetClimbs(location: string): boolean {
  const end = location.search(/[?#]/);
  return climbs(end === -1 ? location : location.slice(0, end));
}

/** A user's filter may be plain JavaScript, so nothing in `restart` is taken on trust. */
function requestedByFilter(restart: Restart, present: string): RequestedRedirect {
  const { location, method, handover } = { ...restart };
  const usable = method === undefined || (typeof method === 'string' && isToken(method) && method !== 'CONNECT');
  return {
    kind: 'filter',
    // Headers hold one character per byte, and a filter's text is UTF-8.
    location: typeof location === 'string' ? Buffer.from(location).toString('latin1') : '',
    method: method ?? present,
    keepsBody: method !== 'GET' && method !== 'HEAD',
    flaw: usable ? undefined : 'bad_method',
    handover,
  };
}
