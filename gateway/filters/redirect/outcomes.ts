import type { HopRecord } from '../../engine/exchange.ts';
import { localReply } from '../../engine/failure.ts';
import type { Response } from '../../engine/response.ts';
import { throttledWarning } from '../../services/log.ts';
import type { Cell, Family, Metrics } from '../../services/telemetry/metrics.ts';

export type RedirectKind = Exclude<HopRecord['via'], 'client'>;

/** Why a redirect was not followed, each with what the log tells its owner. */
export const REASONS = {
  not_enabled: 'The backend asked for a hand-off by a header that no InternalRedirectPolicy on its route names',
  policy_action: "The policy's handoff.action is not Follow",
  not_followed: 'A backend behind a hand-off or an internal route redirected, and no policy on its route follows that',
  bad_location: 'The target is missing, repeated, or not an HTTP URL or a path',
  bad_method: 'The filter named a method that a request cannot have',
  dot_segments: 'The target has a ".." segment',
  cross_scheme: 'The target has another scheme, and allowCrossScheme is false',
  too_many_redirects: 'The request has had its maxRedirects',
  body_too_large: 'The request body is larger than maxBodySize',
  body_unavailable: 'The request body was cut short, or the memory for replays is in use',
  no_route: 'No route of this Gateway matches the target',
  ambiguous_path: "The target's path matches different rules as written and as a backend may read it",
  route_not_allowed:
    'allowedRoutes does not name the route that matches the target, which one of another namespace always needs',
  no_reference_grant: 'The route that matches the target is in a namespace that has no ReferenceGrant for this one',
  client_certificate: "The target's listener requires a client certificate that the client has not shown",
  preflight: 'A CORS preflight without credentials may not change its method or enter an internal route',
  repeated_route: 'The request has been through that route, and allowRepeatedRoutes is false',
} as const;

export type Reason = keyof typeof REASONS;

const warn = throttledWarning('An internal redirect was not followed');

/** Counts what became of each redirect, and notes a refusal on its hop for the access log and the span. */
export class Outcomes {
  readonly #counter: Family<Cell>;
  readonly #followed: Record<RedirectKind, Cell>;

  constructor(metrics: Metrics) {
    const help = 'Internal redirects that a backend or a filter asked for';
    this.#counter = metrics.counter('hopgate_redirects_total', help, ['kind', 'outcome', 'reason']);
    const followed = (kind: RedirectKind): Cell => this.#counter.series(kind, 'followed', 'none');
    this.#followed = { follow: followed('follow'), handoff: followed('handoff'), filter: followed('filter') };
  }

  followed(kind: RedirectKind): void {
    this.#followed[kind].value++;
  }

  passedThrough(hop: HopRecord, kind: RedirectKind, reason: Reason): void {
    hop.redirectRefused = reason;
    this.#counter.series(kind, 'passed_through', reason).value++;
  }

  /** The reply is built afresh, so that nothing of the redirecting response can leak through it. */
  rejected(hop: HopRecord, kind: RedirectKind, reason: Reason): Response {
    hop.redirectRefused = reason;
    this.#counter.series(kind, 'rejected', reason).value++;
    warn({ route: hop.route.id, kind, reason, detail: REASONS[reason] });
    const error = reason === 'too_many_redirects' ? 'proxy_loop_detected' : 'proxy_configuration_error';
    return localReply(
      { name: `redirect_${reason}`, status: 500, error },
      'The gateway could not complete this request',
    );
  }
}
