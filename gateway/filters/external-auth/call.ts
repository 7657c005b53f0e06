import { messageOf } from '../../engine/error-message.ts';
import { causes, Failure } from '../../engine/failure.ts';
import type { Handler } from '../../engine/filter.ts';
import { REQUEST_BYTES } from '../../engine/holding.ts';
import { Request } from '../../engine/request.ts';
import type { Span } from '../../engine/span.ts';
import { HeldBytes } from '../../services/memory/counted-body.ts';
import { sideExchange } from '../side-exchange.ts';
import { type AuthResult, type Send, ServiceFailure } from './verdict.ts';

const MAX_WAIT_MS = 10_000;

/** How long the service has for its verdict. */
export function waitFor({ hop: { route } }: Request): number {
  return Math.min(route.config.rules[route.ruleIndex]?.timeouts?.request || MAX_WAIT_MS, MAX_WAIT_MS);
}

/** Runs `ask` with a function that sends to the service, under a deadline. It rejects with a Failure. */
export async function callService(
  request: Request,
  service: Handler,
  span: Span | undefined,
  ask: (send: Send) => Promise<AuthResult>,
): Promise<AuthResult> {
  // It ends with the request, as a refusal's body is still streaming when the verdict is in.
  const exchange = sideExchange(request);
  const held = new HeldBytes();
  exchange.hold(held);

  const send: Send = async ({ method, authority = request.authority, path, query, headers, body, acceptsTrailers }) => {
    const call = new Request(exchange, method, authority, path, query, headers, body);
    Object.assign(call, { scheme: request.scheme, hop: { ...request.hop }, signIn: 'detached', acceptsTrailers });
    call.activeSpan = span;
    held.count = REQUEST_BYTES + body.length;
    exchange.memory.grew(held.count);
    const response = await service(call);
    held.count = 0;
    call.body = undefined;
    const { cause } = response;
    if (cause === undefined) return response;
    if (cause === causes.invalidConfig) throw new Failure(cause, 'This route is not configured correctly');
    if (cause.status === 504) throw new ServiceFailure('timeout', cause.name);
    throw new ServiceFailure(cause === causes.upstreamProtocol ? 'badAnswer' : 'unavailable', cause.name);
  };

  const wait = waitFor(request);
  const timer = setTimeout(() => exchange.end('failed'), wait);
  try {
    return await ask(send);
  } catch (error) {
    const late = exchange.ending === 'failed';
    exchange.end('failed');
    if (request.signal.cancelled) throw new Failure(causes.cancelled, 'The request was cancelled');
    if (late) throw new ServiceFailure('timeout', `no verdict within ${wait} ms`);
    throw asFailure(error);
  } finally {
    clearTimeout(timer);
  }
}

/** Any other error means that the answer broke off or could not be read. */
function asFailure(error: unknown): Failure {
  if (error instanceof ServiceFailure) return error;
  if (error instanceof Failure && (error.cause === causes.invalidConfig || error.cause === causes.memoryFull))
    return error;
  return new ServiceFailure('badAnswer', messageOf(error));
}
