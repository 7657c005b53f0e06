// Which of the Gateway's routes may give the verdict for a `forward-auth` URL whose host is a variable.
import { hostOf } from '../../engine/authority.ts';
import type { Handler } from '../../engine/filter.ts';
import type { Request } from '../../engine/request.ts';
import type { Route } from '../../engine/route.ts';
import { withPath } from '../../services/matches/any-reading.ts';
import { subrequest } from '../redirect/subrequest.ts';
import { ServiceFailure } from './verdict.ts';

function namesHost({ config, listener, listenerName }: Route, host: string): boolean {
  const attachment = config.attachments.find((each) => each.listener === listenerName);
  return listener.hostname === host || attachment?.hostnames.includes(host) === true;
}

/** `call` still has the hop of the guarded route. */
function objectionTo(judge: Route, call: Request): string | undefined {
  const { router, route: guarded } = call.hop;
  if (judge.internal) return 'is internal';
  // Under a wildcard host the client chooses the host, and so could choose another namespace's sign-in route.
  if (judge.config.namespace !== guarded.config.namespace && !namesHost(guarded, hostOf(call.authority)))
    return 'is of another namespace, under a host that the guarded route does not name';
  // A catch-all rule gets the call once the sign-in route is deleted or renamed, and many apps answer 200 for any path.
  if (withPath(call, '/', (root) => router.match(guarded.listener.port, root))?.route === judge)
    return 'serves "/" by the same rule';
  return undefined;
}

export const ownRoutes: Handler = (call) =>
  subrequest(call, (judge) => {
    const objection = objectionTo(judge, call);
    if (objection !== undefined) throw new ServiceFailure('unavailable', `the route ${judge.id} ${objection}`);
    return true;
  });
