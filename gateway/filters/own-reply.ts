import { proxyStatus } from '../engine/failure.ts';
import type { HeaderList } from '../engine/headers.ts';
import { type Cause, Response } from '../engine/response.ts';

/** Makes the replies that a route is configured to give, such as redirects. They have a cause, but are no errors. */
export function ownReply(name: string, status: number): (headers: HeaderList) => Response {
  const cause: Cause = { name, status, error: 'proxy_internal_response' };
  const field = proxyStatus(cause);
  return (headers) => {
    const response = new Response(status, headers.add('Proxy-Status', field));
    response.cause = cause;
    return response;
  };
}
