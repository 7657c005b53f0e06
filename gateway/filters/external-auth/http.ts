import type { ExternalAuthConfig } from '../../config.ts';
import { discard, EMPTY } from '../../engine/body.ts';
import { Cancellation } from '../../engine/cancellation.ts';
import { localReply } from '../../engine/failure.ts';
import { copyFields, HeaderList, tokenList } from '../../engine/headers.ts';
import { drain } from '../drain.ts';
import { DESCRIBING_HEADERS, describedHeaders } from './description.ts';
import { type AuthCheck, authCauses, ServiceFailure } from './verdict.ts';

/** Without these the service could not read a body. */
const WITH_A_BODY = ['content-type', 'content-encoding'];
/** These describe the service's own response. Copied onto the request, they would misdescribe the client's body. */
const ABOUT_THE_ANSWER =
  /^(?:content-(?:type|encoding|language|location|range|disposition|digest|md5)|(?:repr-)?digest|trailer|date|set-cookie|x-(?:envoy|accel|hopgate)-.*)$/;

/** Repeats the request to the service, under its path prefix. Only 200 allows. */
export function askOverHttp(config: ExternalAuthConfig): AuthCheck {
  const sent = new Set(['authorization', ...DESCRIBING_HEADERS, ...config.allowedHeaders]);
  const listed = new Set(config.allowedResponseHeaders);
  const isCopied = (key: string): boolean => (listed.size > 0 ? listed.has(key) : !ABOUT_THE_ANSWER.test(key));

  return async (request, body = EMPTY, send) => {
    const { method, path, query } = request;
    const isSent = (key: string): boolean => sent.has(key) || (body.length > 0 && WITH_A_BODY.includes(key));
    const headers = describedHeaders(request).deleteWhere((key) => !isSent(key));
    const answer = await send({ method, path: config.path + path, query, headers, body, acceptsTrailers: false });
    const { status } = answer;
    if (status >= 300 && status < 500) return answer;
    if (status >= 500) {
      discard(answer.body);
      throw new ServiceFailure('unavailable', `status ${status}`);
    }
    drain(answer.body, new Cancellation());
    // Passed on, a 202 or a 204 would tell the client that its request had been carried out.
    if (status !== 200)
      return localReply(authCauses.denied, `The authorization service answered ${status}, and only 200 allows`);

    const approval = {
      headers: new HeaderList(),
      headersToRemove: tokenList(answer.headers.get('x-envoy-auth-headers-to-remove')),
      responseHeaders: new HeaderList(),
    };
    copyFields(answer.headers, approval.headers, isCopied);
    // A service renews a session this way, and the old cookie may be void from now on.
    copyFields(answer.headers, approval.responseHeaders, (key) => key === 'set-cookie');
    return approval;
  };
}
