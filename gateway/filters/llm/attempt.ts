// What one backend is sent in place of the client's call: its own name for the model, the cap, and the wish for usage.
import { LRUCache } from 'lru-cache';
import type { WeightedBackend } from '../../config.ts';
import { discard, readUpTo } from '../../engine/body.ts';
import { localReply } from '../../engine/failure.ts';
import type { Filter, Handler } from '../../engine/filter.ts';
import type { Request } from '../../engine/request.ts';
import type { Response } from '../../engine/response.ts';
import { editBody } from '../../services/format/request-body.ts';
import type { RequestFields } from '../../services/format/request-fields.ts';
import { type Edit, HeldBody } from '../../services/memory/held-body.ts';
import type { Api } from './apis/api.ts';
import { LlmCall, type Sent } from './call.ts';
import { endpointAfter, renameInPath } from './endpoint.ts';
import { INCLUDE_USAGE, mayBeSet, type Prompt, readPrompt } from './prompt.ts';
import { llmCauses } from './refusals.ts';

const MAX_ERROR_BYTES = 64 * 1024;
const NONE: readonly string[] = [];

/** A field that the client did not send, and that a backend may refuse. */
interface Addition {
  readonly path: string;
  readonly edit: Edit;
  /** An error with one of these words says that the backend does not take the field. */
  readonly signs: readonly string[];
}

/** By backend and model, the fields that it has refused, and has then answered without. */
const refusedBy = new LRUCache<string, readonly string[]>({ max: 1024, ttl: 3_600_000 });

export function renamer({ models }: WeightedBackend): (model: string) => string {
  return (model) => (models !== undefined && Object.hasOwn(models, model) ? (models[model] as string) : model);
}

function lowerLimits(api: Api, fields: RequestFields, cap: number): Edit[] {
  const isOver = (path: string): boolean => {
    const value = Number(fields.value(path));
    return fields.value(path) !== undefined && !(value >= 1 && value <= cap);
  };
  return [...(api.limits ?? []), ...(api.rivalLimits ?? [])].filter(isOver).map((path) => fields.set(path, `${cap}`));
}

function addLimit(api: Api, fields: RequestFields, cap: number, refused: readonly string[]): Addition[] {
  const { limits = [], surestLimit } = api;
  const open = limits.filter((path) => !refused.includes(path));
  const enough = surestLimit !== undefined && open.includes(surestLimit) ? [surestLimit] : limits;
  if (enough.some((path) => fields.value(path) !== undefined)) return [];
  // Beside a container of one spelling, that of another would be a duplicate.
  const path = open.find((each) => fields.get(each.split('.')[0] as string)?.type === 'object') ?? open[0];
  // Only a spelling that the backend itself suggests is tried, as it might ignore any other.
  const signs = open.filter((each) => each !== path).slice(0, 1);
  return path === undefined ? [] : [{ path, edit: fields.set(path, `${cap}`), signs }];
}

function askForUsage({ asksForUsage }: Api, fields: RequestFields, refused: readonly string[]): Addition[] {
  const asked = fields.get(INCLUDE_USAGE);
  const isAsked = asked?.type === 'literal' && asked.text === 'true';
  if (!asksForUsage || isAsked || !mayBeSet(fields, 'stream') || refused.includes(INCLUDE_USAGE)) return [];
  return [{ path: INCLUDE_USAGE, edit: fields.set(INCLUDE_USAGE, 'true'), signs: INCLUDE_USAGE.split('.') }];
}

/** Those of the additions that an error names. It reads the error, and leaves it to be sent on. */
async function blamedIn(response: Response, additions: Addition[]): Promise<string[]> {
  const { status, cause, body } = response;
  if ((status !== 400 && status !== 422) || cause !== undefined || (body?.length ?? 0) > MAX_ERROR_BYTES) return [];
  response.body = await readUpTo(body, MAX_ERROR_BYTES);
  const text = String(response.body);
  return additions.filter(({ signs }) => signs.some((sign) => text.includes(sign))).map(({ path }) => path);
}

/** Sends the call again for as long as the backend refuses an addition that has another spelling, or can be left out. */
async function negotiate(
  request: Request,
  next: Handler,
  key: string,
  edits: Edit[],
  additionsWithout: (refused: readonly string[]) => Addition[],
): Promise<Response> {
  const { body } = request;
  const remembered = refusedBy.get(key) ?? NONE;
  let refused = remembered;
  for (;;) {
    const additions = additionsWithout(refused);
    const attempt = request.clone();
    if (body instanceof HeldBody) attempt.body = body.clone();
    editBody(attempt, [...edits, ...additions.map(({ edit }) => edit)]);
    // Neither a refusal could be read, nor the chunk of usage taken out, if it were compressed.
    if (additions.length > 0) attempt.headers.set('Accept-Encoding', 'identity');
    const response = await next(attempt);
    const blamed = additions.length === 0 ? [] : await blamedIn(response, additions);
    if (blamed.length === 0 || request.signal.cancelled) {
      if (refused !== remembered && response.status < 300) refusedBy.set(key, refused);
      discard(body);
      return response;
    }
    refused = [...refused, ...blamed];
  }
}

function capOf({ caps }: LlmCall, models: string[]): number | undefined {
  return caps.length === 0 ? undefined : Math.max(1, Math.min(...caps.map((cap) => cap(models))));
}

/** For each attempt at a backend of a rule that carries LLM calls. */
export function llmAttempt(share: WeightedBackend): Filter {
  const rename = renamer(share);

  async function send(request: Request, next: Handler, call: LlmCall | undefined): Promise<Response> {
    if (share.models !== undefined) renameInPath(request, rename);
    const endpoint = endpointAfter(share.filters, request);
    const isEnforced = share.models !== undefined || (call?.isEnforced ?? false);
    const prompt: Prompt = await readPrompt(request, endpoint, isEnforced);
    const { api, kind, fields, formModel, fault, outputLimit } = prompt;
    if (fault !== undefined && isEnforced) return localReply(fault.cause, fault.message);

    const asked = fields?.value('model') ?? formModel?.text;
    const model = asked === undefined ? undefined : rename(asked);
    const edits: Edit[] = [];
    if (model !== undefined && model !== asked)
      edits.push(fields?.set('model', JSON.stringify(model)) ?? { ...(formModel as Edit), text: model });
    const named = model === undefined ? endpoint.models : [...endpoint.models, model];
    const models = named.length > 0 ? named : (call?.prompt.models ?? []);
    const cap = call && capOf(call, models);
    const sent: Sent = { models, outputLimit: cap && Math.min(cap, outputLimit ?? cap), hidesUsage: false };
    if (call !== undefined) call.sent = sent;
    if (call === undefined || kind !== 'generates' || api === undefined || fields === undefined) {
      if (cap !== undefined) return localReply(llmCauses.uncapped, "This call's output cannot be limited");
      editBody(request, edits);
      return next(request);
    }

    if (sent.outputLimit !== undefined) edits.push(...lowerLimits(api, fields, sent.outputLimit));
    const key = `${request.hop.route.id} ${share.backend} ${api.paths.generates} ${models.join()}`;
    return negotiate(request, next, key, edits, (refused) => {
      const limit = sent.outputLimit === undefined ? [] : addLimit(api, fields, sent.outputLimit, refused);
      const usage = askForUsage(api, fields, refused);
      sent.hidesUsage = usage.length > 0;
      return [...limit, ...usage];
    });
  }

  return (request, next) => {
    const call = LlmCall.of(request.exchange);
    const usesTokens = call !== undefined && !['stored', 'free', 'upload'].includes(call.prompt.kind);
    return usesTokens || share.models !== undefined ? send(request, next, call) : next(request);
  };
}
