import { replyToError } from '../../engine/failure.ts';
import type { HeaderList } from '../../engine/headers.ts';
import type { Hop, Request, RouteMatch, Router } from '../../engine/request.ts';
import type { Answer, Response } from '../../engine/response.ts';
import { endHop, startHop } from '../../services/telemetry/spans.ts';

/** Makes `request` the exchange's next hop. Unless a redirect ends it sooner, its span lasts as long as the exchange. */
export function beginHop(
  request: Request,
  router: Router,
  { route, prefix }: RouteMatch,
  via: Hop['via'],
  copiedHeaders: readonly string[],
  handoffHeader: string,
  clientHeaders?: HeaderList,
): Hop {
  const hop: Hop = {
    route,
    router,
    via,
    status: undefined,
    upstream: undefined,
    retries: 0,
    wentUnanswered: false,
    access: undefined,
    cache: undefined,
    redirectRefused: undefined,
    prefix,
    copiedHeaders,
    handoffHeader,
    clientHeaders,
  };
  request.hop = hop;
  request.exchange.hops.push(hop);
  const span = startHop(request);
  request.activeSpan = span;
  if (span !== undefined) request.exchange.onEnd(() => endHop(span, hop));
  return hop;
}

/** Sends a request down its hop's route. `settle` gets the response, or the reply to whatever was thrown. */
export function runHop(request: Request, settle: (response: Response) => Answer): Answer {
  let answer: Answer;
  try {
    answer = request.hop.route.handler(request);
  } catch (error) {
    answer = replyToError(error);
  }
  return answer instanceof Promise ? answer.then(settle, (error) => settle(replyToError(error))) : settle(answer);
}
