import type { AwsKeys, AwsSigV4 } from '../../../config.ts';
import { discard } from '../../../engine/body.ts';
import { messageOf } from '../../../engine/error-message.ts';
import { Failure, localReply, replyToError } from '../../../engine/failure.ts';
import type { Handler } from '../../../engine/filter.ts';
import type { HeaderList } from '../../../engine/headers.ts';
import { climbs } from '../../../engine/readings.ts';
import type { Request } from '../../../engine/request.ts';
import type { Cause, Response } from '../../../engine/response.ts';
import { isGatewayHeader } from '../../../protocols/sanitise.ts';
import { MAX_READ_BYTES } from '../../../services/format/request-body.ts';
import { throttledWarning } from '../../../services/log.ts';
import { bodyToForward } from '../../../services/memory/counted-body.ts';
import { screenTrailers } from '../../forgery.ts';
import { ownKeys } from './keys.ts';
import { aimAtObject, objectHeadersOf } from './object-request.ts';
import { fromObjectStore, fromService } from './response.ts';
import { isAwsHeader, sign } from './signature.ts';

const NOT_SIGNED: Cause = { name: 'not_signed', status: 403, error: 'http_request_denied' };
const METHOD_NOT_SIGNED: Cause = { name: 'method_not_signed', status: 405, error: 'http_request_denied' };
const NO_IDENTITY: Cause = { name: 'no_aws_identity', status: 503, error: 'proxy_configuration_error' };

const warnOfIdentity = throttledWarning("The keys of the pod's AWS identity could not be had");

/** Signs one attempt. `request` is the caller's own copy, and `ofRoute` the headers that its route sets. */
export async function sendSigned(
  request: Request,
  next: Handler,
  config: AwsSigV4,
  ofRoute: HeaderList,
): Promise<Response> {
  if (!config.methods.includes(request.method)) {
    discard(request.body);
    const refusal = localReply(METHOD_NOT_SIGNED, 'This method is not allowed');
    refusal.headers.add('Allow', config.methods.join(', '));
    return refusal;
  }
  const isStore = config.objectStore;
  try {
    const flaw = isStore ? aimAtObject(request, config.bucketInHost) : aimAtService(request);
    if (flaw !== undefined) throw new Failure(NOT_SIGNED, flaw);
    screenHeaders(request, isStore ? objectHeadersOf(request) : isForService, ofRoute);
    const payload = isStore ? undefined : await bodyToForward(request, MAX_READ_BYTES);
    await sign(request, payload, config, await keysOf(config));
  } catch (error) {
    discard(request.body);
    return replyToError(error);
  }
  const response = await next(request);
  if (response.cause !== undefined) return response;
  return isStore ? fromObjectStore(response, request) : fromService(response, request);
}

/**
 * Normalises the query, so that the service and the signature read it alike. Returns the reason if it cannot be signed.
 */
function aimAtService(request: Request): string | undefined {
  if (climbs(request.path)) return 'The path has a dot segment';
  const parameters = new URLSearchParams(request.query);
  if ([...parameters.keys()].some((name) => isAwsHeader(name.toLowerCase()))) return 'The query has an X-Amz parameter';
  request.query = parameters.size === 0 ? '' : `?${parameters.toString().replaceAll('+', '%20')}`;
  return undefined;
}

function isForService(key: string): boolean {
  return !isAwsHeader(key.replaceAll('_', '-')) && !isGatewayHeader(key) && key !== 'cookie' && key !== 'trailer';
}

/**
 * An `x-amz-` header is an instruction to the service, so only the route's filters and a redirecting backend may set
 * one.
 */
function screenHeaders(request: Request, mayPass: (key: string) => boolean, ofRoute: HeaderList): void {
  const isFromApp = (key: string): boolean => isAwsHeader(key) && request.hop.copiedHeaders.includes(key);
  request.headers.deleteWhere((key) => ofRoute.has(key) || !(mayPass(key) || isFromApp(key)));
  request.headers.fields.push(...ofRoute.fields);
  screenTrailers(request, () => true);
}

async function keysOf({ keys, region }: AwsSigV4): Promise<AwsKeys> {
  try {
    return keys ?? (await ownKeys(region));
  } catch (error) {
    warnOfIdentity({ reason: messageOf(error) });
    throw new Failure(NO_IDENTITY, 'The gateway has no keys to sign this request with');
  }
}
