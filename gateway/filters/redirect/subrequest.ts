import { causes, localReply } from '../../engine/failure.ts';
import type { Request } from '../../engine/request.ts';
import type { Answer } from '../../engine/response.ts';
import type { Route } from '../../engine/route.ts';
import { beginHop, runHop } from './hop.ts';
import { matchTarget } from './match.ts';
import { DEFAULT_HANDOFF_HEADER } from './rules.ts';

/**
 * Serves `call`, which is on a side exchange and has its maker's hop, from the Gateway's own routes, with their
 * policies and in one hop. It gets 404 unless the route that matches is one that it `mayReach`.
 */
export function subrequest(call: Request, mayReach: (route: Route) => boolean): Answer {
  const { router, route: maker } = call.hop;
  const match = matchTarget(router, maker.listener.port, call, []);
  if (typeof match === 'string' || !mayReach(match.route)) return localReply(causes.noRoute, 'No route matches');
  beginHop(call, router, match, 'filter', [], DEFAULT_HANDOFF_HEADER);
  return runHop(call, (response) => call.exchange.runResponseHooks(response));
}
