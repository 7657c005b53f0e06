import type { ExternalAuthConfig, ForwardAuthConfig } from '../../config.ts';
import { discard, EMPTY } from '../../engine/body.ts';
import { Cancellation } from '../../engine/cancellation.ts';
import { localReply } from '../../engine/failure.ts';
import { copyFields, HeaderList } from '../../engine/headers.ts';
import { normalisePath } from '../../engine/path.ts';
import type { Request } from '../../engine/request.ts';
import { Response } from '../../engine/response.ts';
import { drain } from '../drain.ts';
import { spellingsOf } from '../forgery.ts';
import { filled } from '../set-headers.ts';
import { fill } from '../url-template.ts';
import { describedHeaders } from './description.ts';
import { type AuthCheck, authCauses, ServiceFailure } from './verdict.ts';

/** The service is sent no body, and must not answer a condition or a range that was meant for the backend. */
const FOR_THE_BACKEND = /^(?:content-|if-|sec-websocket-|(?:expect|range|trailer)$)/;

/** The service's body is not passed on, as a route's author could otherwise read the response of any allowed URL. */
function refusalOf({ status, headers }: Response, request: Request, { signIn }: ForwardAuthConfig): Response {
  const refusal =
    status === 401 && signIn !== undefined
      ? new Response(302, new HeaderList().add('Location', fill(signIn, request)))
      : localReply(
          { ...authCauses.denied, status },
          status === 401 ? 'This request needs credentials' : 'This request is not allowed',
        );
  copyFields(
    headers,
    refusal.headers,
    (key) => key === 'set-cookie' || (key === 'www-authenticate' && refusal.status === 401),
  );
  return refusal;
}

/** The built-in filter `forward-auth`: it asks a fixed URL, as nginx's `auth_request` does. Any 2xx allows. */
export function askUrl({ allowedResponseHeaders }: ExternalAuthConfig, config: ForwardAuthConfig): AuthCheck {
  const { headers: own = [] } = config;
  const isReplaced = own.length > 0 ? spellingsOf(own.map(({ name }) => name.toLowerCase())) : undefined;
  return async (request, _body, send) => {
    const headers = describedHeaders(request).deleteWhere((key) => FOR_THE_BACKEND.test(key));
    if (config.requestRedirect) headers.set('X-Auth-Request-Redirect', fill(config.requestRedirect, request));
    if (isReplaced !== undefined) headers.deleteWhere(isReplaced);
    for (const [name, value] of filled(own, request)) if (value !== '') headers.add(name, value);
    const target = fill(config.target, request);
    const mark = target.includes('?') ? target.indexOf('?') : target.length;
    const path = normalisePath(target.slice(0, mark));
    if (path === undefined) throw new ServiceFailure('badAnswer', 'a URL that has no normal form');
    const authority = fill(config.authority, request);
    const call = { method: config.method, authority, path, query: target.slice(mark), headers };
    const answer = await send({ ...call, body: EMPTY, acceptsTrailers: false });
    const { status } = answer;
    if (status !== 401 && status !== 403 && (status < 200 || status > 299)) {
      discard(answer.body);
      throw new ServiceFailure(status >= 500 ? 'unavailable' : 'badAnswer', `status ${status}`);
    }
    drain(answer.body, new Cancellation());
    if (status > 299) return refusalOf(answer, request, config);
    const approval = { headers: new HeaderList(), headersToRemove: [], responseHeaders: new HeaderList() };
    copyFields(answer.headers, approval.headers, (key) => allowedResponseHeaders.includes(key));
    copyFields(answer.headers, approval.responseHeaders, (key) => key === 'set-cookie');
    return approval;
  };
}
