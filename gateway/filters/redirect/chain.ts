import { discard, isStream } from '../../engine/body.ts';
import { Cancellation } from '../../engine/cancellation.ts';
import { causes, localReply } from '../../engine/failure.ts';
import type { Hop, Request, RouteMatch, Router } from '../../engine/request.ts';
import type { Answer, Response } from '../../engine/response.ts';
import type { Route } from '../../engine/route.ts';
import { keepFieldsReadable } from '../../services/format/response-field.ts';
import { ReplayableBody } from '../../services/memory/replay.ts';
import { endHop } from '../../services/telemetry/spans.ts';
import { drain } from '../drain.ts';
import { type Followed, hideTarget, inherit, isDenial, rebaseLocation, replaceErrorPage } from './final-headers.ts';
import { isPersonal } from './freshness.ts';
import { beginHop, runHop } from './hop.ts';
import { limitRate } from './limit-rate.ts';
import { matchTarget } from './match.ts';
import { nextRequest, sameOrigin } from './next-request.ts';
import type { Outcomes, Reason, RedirectKind } from './outcomes.ts';
import { listenerPort, whyForbidden } from './reach.ts';
import { type RequestedRedirect, redirectRequestedBy, replays, targetClimbs } from './requested.ts';
import { revealsCaller } from './reveals-caller.ts';
import { DEFAULT_HANDOFF_HEADER, type Rules, rulesOf } from './rules.ts';
import { resolveTarget } from './target.ts';
import { applyVerdict, type ConditionalStatus, settleConditions } from './validators.ts';

/**
 * Socket buffers take megabytes of an upload that the backend has not read. Without a pause when the replay buffer is
 * full, a fast client would overflow it before a slow backend could redirect.
 */
const UPLOAD_PAUSE_MS = 2000;

interface Plan {
  readonly request: Request;
  readonly match: RouteMatch;
  readonly verdict: ConditionalStatus | undefined;
}

/** The hops of one client request whose first route can redirect. */
export class Chain {
  readonly #router: Router;
  readonly #outcomes: Outcomes;
  readonly #client: Request;
  readonly #followed: Followed[] = [];
  /** The present hop's request. Its route gets a copy, so nothing that one route adds can reach the next. */
  #request: Request;
  /** Each hop has its own, so that draining its response can outlive the exchange. */
  #signal = new Cancellation();
  #replay: ReplayableBody | undefined;
  #handedOff = false;
  /** The result of the client's conditional headers, against the validators of an app that handed off. */
  #verdict: ConditionalStatus | undefined;
  /** Whether the present hop's URL must be hidden from the client. */
  #hidden = false;

  constructor(router: Router, outcomes: Outcomes, client: Request) {
    this.#router = router;
    this.#outcomes = outcomes;
    this.#client = client;
    this.#request = client;
  }

  start(match: RouteMatch): Answer {
    this.#client.signal.on(() => this.#signal.cancel());
    this.#keepBody(match.route);
    this.#screenInterimResponses();
    return this.#enter(match, 'client', []);
  }

  #keepBody(route: Route): void {
    const { body, method, exchange } = this.#request;
    if (!isStream(body) || !mayReplay(route, method)) return;
    const { maxBodySize } = rulesOf(route).policy;
    this.#replay = new ReplayableBody(body, maxBodySize, this.#client.signal, exchange.memory.replay);
    exchange.hold(this.#replay);
  }

  /**
   * A later hop's Early Hints would reveal its URL, and some servers repeat in a 103 every header that is set so far.
   */
  #screenInterimResponses(): void {
    const { exchange } = this.#client;
    const { inform } = exchange;
    if (inform === undefined) return;
    const screened: typeof inform = (status, headers) => {
      if (this.#followed.length > 0) return;
      if (!headers.has(DEFAULT_HANDOFF_HEADER)) inform(status, headers);
    };
    exchange.inform = screened;
  }

  #enter(match: RouteMatch, via: Hop['via'], copied: readonly string[]): Answer {
    const rules = rulesOf(match.route);
    this.#hidden = this.#handedOff || match.route.internal;
    beginHop(this.#request, this.#router, match, via, copied, rules.handoffHeader, this.#client.headers);
    const request = this.#request.clone();
    request.signal = this.#signal;
    if (this.#replay !== undefined) request.body = this.#replay.open(uploadPauseOf(rules, this.#followed.length));
    if (via !== 'client') {
      request.headers.set('X-Envoy-Original-Url', this.#client.url);
      keepFieldsReadable(request);
    }
    const { handoff } = rules.policy;
    if (handoff !== undefined && handoff.action !== 'Reject') request.headers.set('X-Hopgate-Handoff', handoff.header);
    return runHop(request, (response) => this.#answered(response, rules));
  }

  #answered(response: Response, rules: Rules): Answer {
    const request = this.#request;
    request.hop.status = response.status;
    // The browser would store another origin's cookie under the origin that it requested.
    if (!sameOrigin(request, this.#client)) response.headers.delete('set-cookie');

    const requested = redirectRequestedBy(response, request.method, rules);
    if (requested === undefined) return this.#finish(this.#withoutLeaks(response, rules));
    if (request.signal.cancelled) {
      discard(response.body);
      return localReply(causes.cancelled, 'The client has left');
    }
    const next = this.#plan(response, requested, rules);
    if (typeof next === 'string') return this.#finish(this.#refuse(response, requested.kind, next, rules));

    this.#outcomes.followed(requested.kind);
    const personal = requested.kind === 'follow' && isPersonal(request);
    this.#followed.push({ kind: requested.kind, status: response.status, headers: response.headers, personal, rules });
    this.#handedOff ||= requested.kind === 'handoff';
    this.#verdict ??= next.verdict;
    if (request.activeSpan !== undefined) endHop(request.activeSpan, request.hop);
    this.#leave(response);
    if (!requested.keepsBody || requested.handover !== undefined) {
      this.#replay?.cancel();
      this.#replay = undefined;
    }
    this.#request = next.request;
    if (requested.handover !== undefined) this.#keepBody(next.match.route);
    next.request.vouchedFor = revealsCaller(next.request, next.match.route);
    return this.#enter(next.match, requested.kind, copiedBy(requested, rules));
  }

  /** The next request is finished before it is matched, so the route that is approved is the route that runs. */
  #plan(response: Response, requested: RequestedRedirect, rules: Rules): Plan | Reason {
    const present = this.#request;
    const { route } = present.hop;
    const { policy } = rules;
    if (requested.flaw !== undefined) return requested.flaw;
    const target = resolveTarget(requested.location, present);
    if (target === undefined) return 'bad_location';
    if (target.scheme !== present.scheme) {
      // Behind a trusted proxy that ends TLS, the client's own https:// URLs arrive here as http.
      if (target.scheme === present.headers.get('x-forwarded-proto')) target.scheme = this.#client.scheme;
      if (target.scheme !== present.scheme && !policy.allowCrossScheme) return 'cross_scheme';
    }
    if (this.#followed.length >= policy.maxRedirects) return 'too_many_redirects';
    const bodyFlaw =
      requested.keepsBody && requested.handover === undefined ? this.#bodyFlaw(policy.maxBodySize) : undefined;
    if (bodyFlaw !== undefined) return bodyFlaw;

    const request = nextRequest(present, response, requested, target, rules);
    const verdict =
      requested.kind === 'handoff'
        ? settleConditions(request.headers, present.method, response.headers, rules)
        : undefined;
    const port = listenerPort(this.#router, route.listener.port, present, target);
    const router = requested.handover === undefined ? this.#router : this.#router.byModel;
    const match = matchTarget(router, port, request, copiedBy(requested, rules));
    if (typeof match === 'string') return match;
    if (requested.kind === 'filter' && match.route.internal && targetClimbs(requested.location)) return 'dot_segments';
    // A preflight is unauthenticated, so it may reach only what the client could have requested directly.
    if (present.hop.access === 'preflight' && (request.method !== 'OPTIONS' || match.route.internal))
      return 'preflight';
    return whyForbidden(present.exchange, requested.kind, policy, route, match.route) ?? { request, match, verdict };
  }

  #bodyFlaw(limit: number): Reason | undefined {
    const { body } = this.#request;
    if (!isStream(body)) return (body?.length ?? 0) > limit ? 'body_too_large' : undefined;
    const replay = this.#replay;
    if (replay === undefined) return 'body_unavailable';
    if (replay.lost === 'too_large' || replay.size > limit) return 'body_too_large';
    return replay.lost === undefined ? undefined : 'body_unavailable';
  }

  #refuse(response: Response, kind: RedirectKind, reason: Reason, { policy }: Rules): Response {
    const passes =
      kind === 'follow'
        ? policy.follow?.onFailure === 'PassThrough' && !this.#hidden
        : reason === 'policy_action' && policy.handoff?.action === 'PassThrough' && !this.#handedOff;
    if (!passes) return this.#reject(response, kind, reason);
    this.#outcomes.passedThrough(this.#request.hop, kind, reason);
    return response;
  }

  #reject(response: Response, kind: RedirectKind, reason: Reason): Response {
    this.#leave(response);
    return this.#outcomes.rejected(this.#request.hop, kind, reason);
  }

  /** A response that is not followed may still reveal a private URL, in Location or in a hand-off header. */
  #withoutLeaks(response: Response, rules: Rules): Response {
    const { status, headers } = response;
    if (response.cause !== undefined) headers.delete(rules.handoffHeader).delete(DEFAULT_HANDOFF_HEADER);
    if (!this.#hidden || isDenial(response)) return response;
    if (this.#followed.some((earlier) => headers.has(earlier.rules.handoffHeader))) {
      return this.#reject(response, 'handoff', 'not_enabled');
    }
    const redirects = status >= 300 && status < 400 && status !== 304 && headers.has('location');
    return redirects ? this.#reject(response, 'follow', 'not_followed') : response;
  }

  #leave(response: Response): void {
    drain(response.body, this.#signal);
    this.#signal = new Cancellation();
  }

  #finish(last: Response): Answer {
    const response = this.#verdict === undefined ? last : applyVerdict(last, this.#verdict);
    this.#replay?.release();
    if (this.#followed.length > 0) this.#applyEarlierHops(response);
    return this.#client.exchange.runResponseHooks(response);
  }

  #applyEarlierHops(response: Response): void {
    const followed = this.#followed;
    const { query } = this.#request;
    if (query !== '' && query !== this.#client.query) replaceErrorPage(response, query);
    if (!this.#hidden) rebaseLocation(response.headers, this.#request, this.#client);
    else if (!isDenial(response)) hideTarget(response.headers);
    for (let i = followed.length - 1; i >= 0; i--) inherit(response, followed[i] as Followed);
    limitRate(response, followed);
  }
}

function copiedBy({ handover }: RequestedRedirect, { copyToRequest }: Rules): readonly string[] {
  return handover === undefined ? copyToRequest : [...copyToRequest, handover.header[0].toLowerCase()];
}

/** Uploads pause only where a 307 or 308 would be followed. */
function uploadPauseOf({ policy: { follow, maxRedirects } }: Rules, followed: number): number {
  return followed < maxRedirects && follow?.statusCodes.some((code) => code > 303) ? UPLOAD_PAUSE_MS : 0;
}

/** A body that the first redirect would drop is needed by no later one, and is not worth keeping. */
function mayReplay({ hasExtension, redirect }: Route, method: string): boolean {
  const follow = redirect?.follow;
  return hasExtension || (follow?.statusCodes.some((code) => replays(code, method, follow.preserveMethod)) ?? false);
}
