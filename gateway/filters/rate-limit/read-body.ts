import { Failure, localReply } from '../../engine/failure.ts';
import type { Request } from '../../engine/request.ts';
import type { Response } from '../../engine/response.ts';
import { JsonWalker } from '../../services/format/json-walker.ts';
import { faultIn, walkBody } from '../../services/format/request-body.ts';
import { RequestFields } from '../../services/format/request-fields.ts';
import type { LlmCalls } from '../llm/calls.ts';
import { endpointOf } from '../llm/endpoint.ts';
import { promptOfHead, readPrompt } from '../llm/prompt.ts';
import { llmCauses } from '../llm/refusals.ts';
import type { Descriptor } from './descriptor.ts';
import { jsonPathsOf } from './entries.ts';
import { TokenCost } from './llm-cost.ts';

/** Whether the headers alone settle what the descriptor makes of the request. */
function verdictOnHead(descriptor: Descriptor, request: Request): 'denied' | 'skipped' | undefined {
  const selection = descriptor.select(request);
  if (selection.kind === 'unmatched') return 'skipped';
  if (selection.kind === 'bucket' || jsonPathsOf(selection.entry.source).length > 0) return undefined;
  return descriptor.policy.shadow ? 'skipped' : selection.kind;
}

async function readKeys(request: Request, readers: Descriptor[], isEnforced: boolean): Promise<Response | undefined> {
  const paths = readers.flatMap(({ jsonPaths }) => jsonPaths);
  if (paths.length === 0) return undefined;
  const fields = RequestFields.of(paths);
  const read = await walkBody(request, new JsonWalker((walker) => fields.visit(walker)), isEnforced);
  const fault = isEnforced ? faultIn(read, fields, false) : undefined;
  if (fault !== undefined) return localReply(fault.cause, fault.message);
  if (!(read instanceof Failure) && read.form === 'json') fields.publish(request.exchange, paths);
  return undefined;
}

async function readCall(request: Request, readers: Descriptor[], calls: LlmCalls): Promise<Response | undefined> {
  if (!readers.some(({ cost }) => cost instanceof TokenCost)) return undefined;
  const enforced = readers.flatMap(({ cost, policy }) => (cost instanceof TokenCost && !policy.shadow ? cost : []));
  const isEnforced = enforced.length > 0;
  if (isEnforced && request.tunnel !== undefined)
    return localReply(llmCauses.webSocket, 'A rate limit counts LLM tokens here, and cannot count them in a WebSocket');
  const endpoint = endpointOf(request);
  const prompt = endpoint.kind === 'free' ? promptOfHead(endpoint) : await readPrompt(request, endpoint, isEnforced);
  if (isEnforced && prompt.fault !== undefined) return localReply(prompt.fault.cause, prompt.fault.message);
  const refusal = enforced.map((cost) => cost.refusal(request, prompt)).find((reply) => reply !== undefined);
  if (refusal === undefined) calls.begin(request, prompt).isEnforced ||= isEnforced;
  return refusal;
}

/**
 * Reads the request's body for the descriptors that are keyed on it or that price it. A body that cannot be parsed
 * unambiguously is refused, as the backend might read a more expensive call from it. A shadow descriptor never causes a
 * refusal.
 */
export async function readBody(
  request: Request,
  all: readonly Descriptor[],
  calls: LlmCalls,
): Promise<Response | undefined> {
  const verdicts = all.map((descriptor) => verdictOnHead(descriptor, request));
  const readers = all.filter(({ readsBody }, i) => readsBody && verdicts[i] === undefined);
  if (readers.length === 0 || verdicts.includes('denied')) return undefined;
  const having = (shadow: boolean) => readers.filter(({ policy }) => policy.shadow === shadow);
  return (
    (await readKeys(request, having(false), true)) ??
    (await readCall(request, readers, calls)) ??
    readKeys(request, having(true), false)
  );
}
