// The exchange's hooks, with the checks that a user's code needs.
import { discard } from '../../engine/body.ts';
import { reportFault } from '../../engine/faults.ts';
import type { HeaderList } from '../../engine/headers.ts';
import type { Request } from '../../engine/request.ts';
import type { Answer, Response } from '../../engine/response.ts';
import { checkResponse, replyToFault } from './guard.ts';

/** Gives `hook` the response of the last hop, whichever route that is, before the client is sent any of it. */
export function onResponse(request: Request, hook: (response: Response) => Answer): void {
  const { exchange } = request;
  exchange.onResponse(async (given) => {
    const { body, status } = given;
    exchange.onEnd(() => discard(body));
    try {
      const response = await hook(given);
      checkResponse(response, status === 101);
      return response;
    } catch (err) {
      return replyToFault(err, request, 'onResponse');
    }
  });
}

/** Gives `hook` the headers as they are about to be written, also those of a reply that the gateway makes itself. */
export function onHead(request: Request, hook: (headers: HeaderList, status: number) => void): void {
  request.exchange.onHead(({ headers, status }) => {
    try {
      hook(headers, status);
    } catch (err) {
      reportFault(err, "A filter's onHead hook threw");
    }
  });
}
