import { discard } from '../../engine/body.ts';
import type { Handler } from '../../engine/filter.ts';
import type { Request, RouteMatch, Router } from '../../engine/request.ts';
import type { Answer } from '../../engine/response.ts';
import type { Services } from '../../services/services.ts';
import { Chain } from './chain.ts';
import { beginHop, runHop } from './hop.ts';
import { matchClient } from './match.ts';
import { Outcomes } from './outcomes.ts';
import { DEFAULT_HANDOFF_HEADER } from './rules.ts';

const NOTHING_COPIED: readonly string[] = [];

/** The hop loop: matches each client request, runs its route, and follows the redirects that the route allows. */
export class Redirects {
  readonly #outcomes: Outcomes;

  constructor({ metrics }: Services) {
    this.#outcomes = new Outcomes(metrics);
  }

  handler(router: Router, unrouted: Handler): Handler {
    return (request) => {
      const match = matchClient(router, request.exchange.connection.port, request);
      if (match === undefined) return unrouted(request);
      const { redirect, hasExtension, routesByModel } = match.route;
      if (redirect === undefined && !hasExtension && !routesByModel) return this.#onlyHop(request, router, match);
      return new Chain(router, this.#outcomes, request).start(match);
    };
  }

  /** Nothing can redirect from here, so the route may have the client's request itself. */
  #onlyHop(request: Request, router: Router, match: RouteMatch): Answer {
    const hop = beginHop(request, router, match, 'client', NOTHING_COPIED, DEFAULT_HANDOFF_HEADER);
    return runHop(request, (response) => {
      hop.status = response.status;
      if (!response.headers.has(DEFAULT_HANDOFF_HEADER)) return request.exchange.runResponseHooks(response);
      discard(response.body);
      return this.#outcomes.rejected(hop, 'handoff', 'not_enabled');
    });
  }
}
