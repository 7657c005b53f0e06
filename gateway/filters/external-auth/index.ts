import type { ExternalAuthConfig } from '../../config.ts';
import { causes, Failure, localReply, replyToError } from '../../engine/failure.ts';
import type { Filter, Handler } from '../../engine/filter.ts';
import { climbs } from '../../engine/readings.ts';
import type { Request } from '../../engine/request.ts';
import { Response } from '../../engine/response.ts';
import { throttledWarning } from '../../services/log.ts';
import { bodyToForward } from '../../services/memory/counted-body.ts';
import type { Metrics } from '../../services/telemetry/metrics.ts';
import { carriesCheckedHeader } from '../redirect/reveals-caller.ts';
import { isSubrequest } from '../side-exchange.ts';
import { callService } from './call.ts';
import { withClientCredentials } from './credentials.ts';
import { addResponseHeaders, applyApproval, asRefusal } from './enforce.ts';
import { askUrl } from './forward-auth.ts';
import { askOverHttp } from './http.ts';
import { ownRoutes } from './own-routes.ts';
import { type Approval, type AuthCheck, type AuthResult, ServiceFailure } from './verdict.ts';

export interface ExternalAuthSettings extends ExternalAuthConfig {
  /**
   * The headers that the rule's earlier filters removed, in lower case. They are reserved like
   * `allowedResponseHeaders`.
   */
  removedBefore?: string[];
}

const warn = throttledWarning('An authorization service gave no verdict, and the request was refused');

/**
 * Whether the backend's response may depend on the caller. On a later hop it needs a header that a service has read or
 * set.
 */
function mayIdentifyCaller(request: Request, { headers, query }: Approval): boolean {
  return request.hop.via === 'client' || headers.size > 0 || query !== undefined || carriesCheckedHeader(request);
}

function askerFor(config: ExternalAuthConfig): AuthCheck | Promise<AuthCheck> {
  if (config.forwardAuth !== undefined) return askUrl(config, config.forwardAuth);
  // Only a gateway that uses gRPC pays for loading the protobuf library.
  return config.protocol === 'HTTP'
    ? askOverHttp(config)
    : import('./grpc.ts').then((grpc) => grpc.askOverGrpc(config));
}

/** Lets a request through only where `service` says so, or with none, a route of the Gateway. */
export function externalAuth(config: ExternalAuthSettings, service: Handler | undefined, metrics: Metrics): Filter {
  const outcomes = metrics.counter(
    'hopgate_external_auth_checks_total',
    'Calls to an authorization service, by outcome.',
    ['outcome'],
  );
  const { removedBefore = [] } = config;
  const reserved = [...config.allowedResponseHeaders, ...removedBefore];
  let asking: AuthCheck | Promise<AuthCheck> | undefined;

  async function check(request: Request, body: Buffer | undefined): Promise<AuthResult> {
    // The route that answers for the service would otherwise ask itself without end.
    if (service === undefined && isSubrequest(request))
      throw new Failure(causes.invalidConfig, 'The sign-in route asks itself');
    asking ??= askerFor(config);
    const ask = await asking;
    const span = request.activeSpan?.child('external_auth', 'internal');
    span?.set('hopgate.external_auth.service', config.backend ?? 'gateway');
    let outcome = 'cancelled';
    try {
      const verdict = await callService(request, service ?? ownRoutes, span, (send) =>
        ask(withClientCredentials(request, removedBefore), body, send),
      );
      outcome = verdict instanceof Response ? 'denied' : 'allowed';
      return verdict;
    } catch (error) {
      if (!request.signal.cancelled) outcome = 'failed';
      if (error instanceof ServiceFailure) {
        warn({ route: request.hop.route.id, service: config.backend, cause: error.cause.name, reason: error.reason });
        span?.set('hopgate.external_auth.reason', error.reason);
        span?.fail(error.cause.name);
      }
      throw error;
    } finally {
      outcomes.series(outcome).value++;
      span?.set('hopgate.external_auth.outcome', outcome);
      span?.end();
    }
  }

  async function decide(request: Request): Promise<AuthResult> {
    // The service and the backend might not agree where `/open/..%2Fadmin` leads, and it could leave the path prefix.
    if (climbs(request.path)) return localReply(causes.badRequest, 'The path has a disguised dot segment');
    return check(request, config.maxBodySize > 0 ? await bodyToForward(request, config.maxBodySize) : undefined);
  }

  return async (request, next) => {
    const verdict = await decide(request).catch(replyToError);
    if (verdict instanceof Response) return asRefusal(verdict, request);
    applyApproval(request, verdict, reserved);
    request.vouchedFor ||= mayIdentifyCaller(request, verdict);
    if (verdict.responseHeaders.size === 0) return next(request);
    return addResponseHeaders(await next(request), verdict, request);
  };
}
