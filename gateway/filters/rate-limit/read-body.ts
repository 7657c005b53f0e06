import { Failure, localReply } from '../../engine/failure.ts';
import type { Request, Response } from '../../engine/message.ts';
import { JsonWalker } from '../../services/format/json-walker.ts';
import { type BodyRead, bodyCauses, walkBody } from '../../services/format/request-body.ts';
import { RequestFields } from '../../services/format/request-fields.ts';
import type { Descriptor } from './descriptor.ts';
import { jsonPathsOf } from './entries.ts';
import type { LlmCalls } from './llm/calls.ts';
import { PromptReader } from './llm/prompt.ts';

/** Whether the headers alone settle what the descriptor makes of the request. */
function verdictOnHead(descriptor: Descriptor, request: Request): 'denied' | 'skipped' | undefined {
  const selection = descriptor.select(request);
  if (selection.kind === 'unmatched') return 'skipped';
  if (selection.kind === 'bucket' || jsonPathsOf(selection.entry.source).length > 0) return undefined;
  return descriptor.policy.shadow ? 'skipped' : selection.kind;
}

function faultIn(read: BodyRead | Failure, fields: RequestFields, needsJson: boolean): Failure | undefined {
  if (read instanceof Failure) return read;
  const fault =
    read.form === 'malformed' || (needsJson && read.form === 'other')
      ? 'is not one JSON document in UTF-8'
      : fields.fault;
  return fault === undefined
    ? undefined
    : new Failure(bodyCauses.unreadable, `A rate limit reads this request's body, which ${fault}`);
}

/**
 * Reads the request's body for the descriptors that are keyed on it or that price it. One that cannot be read for certain
 * is refused, as the backend might understand in it something dearer than was charged.
 */
export async function readBody(
  request: Request,
  all: readonly Descriptor[],
  calls: LlmCalls,
): Promise<Response | undefined> {
  const verdicts = all.map((descriptor) => verdictOnHead(descriptor, request));
  const readers = all.filter(({ readsBody }, i) => readsBody && verdicts[i] === undefined);
  if (readers.length === 0 || verdicts.includes('denied')) return undefined;

  const pricing = readers.filter(({ cost }) => cost.late?.meters === 'llm');
  const isPriced = pricing.some(({ policy }) => !policy.shadow);
  if (isPriced && request.tunnel !== undefined) {
    return localReply(
      bodyCauses.unreadable,
      'A rate limit counts LLM tokens here, and cannot count them in a WebSocket',
    );
  }
  const prompt = pricing.length === 0 ? undefined : new PromptReader(request);
  const paths = readers.flatMap(({ jsonPaths }) => jsonPaths);
  const fields = new RequestFields([...paths, ...(prompt?.paths ?? [])]);
  // What only a shadow descriptor reads is no ground for a refusal.
  const enforcedPaths = readers.flatMap(({ policy, jsonPaths }) => (policy.shadow ? [] : jsonPaths));
  if (isPriced && prompt?.needsBody) enforcedPaths.push(...prompt.paths);
  const isEnforced = enforcedPaths.length > 0;
  const enforced = readers.some(({ policy }) => policy.shadow) ? new RequestFields(enforcedPaths) : fields;
  const walker = new JsonWalker(() => {
    fields.visit(walker);
    if (enforced !== fields) enforced.visit(walker);
    prompt?.visit(walker);
  });
  const needsBody = paths.length > 0 || prompt?.needsBody;
  const read: BodyRead | Failure = needsBody ? await walkBody(request, walker, isEnforced) : { form: 'empty', size: 0 };
  const fault = isEnforced ? faultIn(read, enforced, isPriced && prompt?.needsJson === true) : undefined;
  if (fault !== undefined) return localReply(fault.cause, fault.message);

  const isJson = !(read instanceof Failure) && read.form === 'json';
  if (isJson) fields.publish(request.exchange, paths);
  const size = read instanceof Failure ? (request.body?.length ?? 0) : read.size;
  const isCertain = isJson && (isPriced || fields.fault === undefined);
  if (prompt !== undefined) calls.begin(request, prompt.finish(isCertain ? fields : undefined, size));
  return undefined;
}
