import type { ErrorPagesConfig } from '../config.ts';
import { discard } from '../engine/body.ts';
import { replyToError } from '../engine/failure.ts';
import type { Filter, Handler } from '../engine/filter.ts';
import { copyFields, HeaderList } from '../engine/headers.ts';
import { Request } from '../engine/request.ts';
import { mapAnswer, Response } from '../engine/response.ts';
import type { Route } from '../engine/route.ts';
import { isGrpc } from '../protocols/grpc.ts';
import { isGatewayHeader } from '../protocols/sanitise.ts';
import { throttledWarning } from '../services/log.ts';
import { subrequest } from './redirect/subrequest.ts';
import { isSubrequest, sideExchange } from './side-exchange.ts';

const warn = throttledWarning('An error page could not be fetched, and the error was sent as it was');

const DESCRIBES_THE_BODY =
  /^(?:content-(?:type|length|encoding|language|disposition|md5|digest)|etag|last-modified|(?:repr-)?digest)$/;

/** What the client asked, read before the request is passed on. */
type Asked = Pick<Request, 'authority' | 'target' | 'headers'>;

/** The error keeps its other headers, such as Retry-After and WWW-Authenticate. */
function withPage(error: Response, page: Response): Response {
  discard(error.body);
  error.status = page.status;
  error.body = page.body;
  error.headers.deleteWhere((key) => DESCRIBES_THE_BODY.test(key));
  copyFields(page.headers, error.headers, (key) => DESCRIBES_THE_BODY.test(key));
  return error;
}

/** The built-in filter `error-pages`. `service` is its backend, where it has one. */
export function errorPages({ statuses, source }: ErrorPagesConfig, service: Handler | undefined): Filter {
  async function fetched(request: Request, asked: Asked, error: Response): Promise<Response> {
    if (!('path' in source) || isSubrequest(request)) return error;
    // The headers are those that error backends written for ingress-nginx read. None says who the caller is.
    const headers = HeaderList.from(source.headers)
      .add('X-Code', String(error.status))
      .add('X-Format', asked.headers.get('accept') ?? '*/*')
      .add('X-Original-URI', asked.target);
    copyFields(asked.headers, headers, (key) => isGatewayHeader(key) || key === 'accept' || key === 'accept-language');
    const path = source.path.replaceAll('$status', String(error.status));
    const call = new Request(sideExchange(request), 'GET', asked.authority, path, '', headers, undefined);
    Object.assign(call, { scheme: request.scheme, hop: { ...request.hop }, signIn: 'detached' });
    const isOwn = ({ config }: Route): boolean => config.namespace === request.hop.route.config.namespace;
    const page = await (async () => (service ? service(call) : subrequest(call, isOwn)))().catch(replyToError);
    const isPage = page.status === 200 || page.status === error.status || (source.takesStatus && page.status >= 200);
    if (page.cause !== undefined || !isPage) {
      discard(page.body);
      warn({ route: request.hop.route.id, status: page.status, cause: page.cause?.name });
      return error;
    }
    if (!source.takesStatus) page.status = error.status;
    else if (page.headers.has('location')) error.headers.set('Location', page.headers.get('location') as string);
    return withPage(error, page);
  }

  const pages = Object.entries('pages' in source ? source.pages : {});
  const bodies = new Map(pages.map(([name, text]) => [name, Buffer.from(text)]));

  return (request, next) => {
    if (isGrpc(request.headers)) return next(request);
    const asked =
      'path' in source
        ? { authority: request.authority, target: request.target, headers: request.headers.clone() }
        : undefined;
    // Read now: inner filters replace `request.signal` with one that their timeout cancels.
    const { signal } = request;
    return mapAnswer(next(request), (response) => {
      const { status, headers, restart } = response;
      const asksForMore = restart !== undefined || headers.has(request.hop.handoffHeader);
      if (!statuses.includes(status) || asksForMore || signal.cancelled) return response;
      if (asked !== undefined) return fetched(Object.assign(request.clone(), { signal }), asked, response);
      const type = HeaderList.from({ 'Content-Type': 'pages' in source ? source.contentType : '' });
      return withPage(response, new Response(status, type, bodies.get(String(status)) ?? bodies.get('page')));
    });
  };
}
