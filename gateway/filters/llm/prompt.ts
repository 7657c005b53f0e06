import { Failure } from '../../engine/failure.ts';
import type { Request } from '../../engine/request.ts';
import { formField, isForm } from '../../services/format/form-field.ts';
import { JsonWalker } from '../../services/format/json-walker.ts';
import { type BodyRead, faultIn, walkBody } from '../../services/format/request-body.ts';
import { RequestFields } from '../../services/format/request-fields.ts';
import { type Edit, HeldBody } from '../../services/memory/held-body.ts';
import type { Api, CallKind } from './apis/api.ts';
import { BYTES_PER_TOKEN, MAX_COUNT } from './counts.ts';
import type { LlmEndpoint } from './endpoint.ts';
import { MEDIA_BYTES, MediaReader } from './media.ts';
import { type TierKind, tierNamed } from './tiers.ts';

export const INCLUDE_USAGE = 'stream_options.include_usage';
const NO_REASONING = ['none', 'disabled', '0', 'false'];
/** The least that every provider takes as a limit. */
const LEAST_OUTPUT = 16;

/** What is known of a call before its response. */
export interface Prompt {
  readonly api: Api | undefined;
  readonly kind: CallKind;
  /** Those that the URL and the body name. */
  readonly models: string[];
  /** Estimated. */
  readonly inputTokens: number;
  /** For each of `choices`, where the request states it. */
  readonly outputLimit: number | undefined;
  /** How far that limit can be lowered. */
  readonly leastOutput: number;
  readonly choices: number;
  /** Whether it asks for reasoning, of which a response shows little or nothing. */
  readonly reasons: boolean;
  /** Those that it asks for, other than the ordinary. */
  readonly tiers: [TierKind, string][];
  /** Set where the body is JSON that can be read in one way only. */
  readonly fields: RequestFields | undefined;
  /** Set where the body is a multipart form that names one model. */
  readonly formModel?: Edit | undefined;
  /** Why a backend might understand something else in the body. */
  readonly fault: Failure | undefined;
}

interface Reading {
  /** Set where its fields were looked for. */
  readonly api: Api | undefined;
  readonly read: BodyRead | Failure;
  readonly fields: RequestFields;
  readonly formModel: Edit | undefined;
  readonly mediaExcess: number;
  readonly prompts: number;
}

/** Routing, the meter and each attempt ask about the same body, which is walked once. */
const readings = new WeakMap<object, Reading>();

function keyOf({ body }: Request): object | undefined {
  return body instanceof HeldBody ? body.identity : body;
}

/** Only an API's own fields count, as a backend would ignore another's. */
function fieldsOf(api: Api | undefined): string[] {
  if (api === undefined) return ['model', 'messages'];
  const { limits, rivalLimits, limitAbove, choices, reasoning, defers, tiers = {}, asksForUsage } = api;
  const lists = [limits, rivalLimits, limitAbove, choices, reasoning, defers, ...Object.values(tiers)];
  return ['model', 'stream', ...(asksForUsage ? [INCLUDE_USAGE] : []), ...lists.flatMap((list) => list ?? [])];
}

const templates = new Map<Api | undefined, RequestFields>();

async function walk(request: Request, { api: named, kind }: LlmEndpoint, decodes: boolean): Promise<Reading> {
  const api = kind === 'generates' ? named : undefined;
  const known = readings.get(keyOf(request) ?? request);
  if (known !== undefined && known.api === api) return known;
  const template = templates.get(api) ?? RequestFields.of(fieldsOf(api));
  templates.set(api, template);
  const [fields, media] = [template.blank(), new MediaReader(named?.media)];
  let prompts = 1;
  const walker: JsonWalker = new JsonWalker(() => {
    const { path, type } = walker;
    fields.visit(walker);
    media.visit(walker);
    if (path.length === 2 && path[0] === api?.prompts && typeof path[1] === 'number' && type !== 'literal')
      prompts = path[1] + 1;
  });
  // A form on any other path may be an upload of any size.
  const hasForm = named !== undefined && isForm(request);
  const read = await walkBody(request, walker, decodes, hasForm);
  const isRead = hasForm && !(read instanceof Failure) && read.form === 'other';
  const reading = {
    api,
    read,
    fields,
    formModel: isRead ? await formField(request, 'model') : undefined,
    mediaExcess: media.excess,
    prompts,
  };
  if (!(read instanceof Failure)) readings.set(keyOf(request) ?? request, reading);
  return reading;
}

function largest(fields: RequestFields | undefined, paths: readonly string[] = []): number | undefined {
  const given = paths.flatMap((path) => fields?.value(path) ?? []).map(Number);
  // To some backends a limit of 0 or -1 is none.
  return given.length > 0 && given.every((value) => value >= 1)
    ? Math.min(Math.ceil(Math.max(...given)), MAX_COUNT)
    : undefined;
}

/** Backends coerce `1` and even `"false"`, so whatever is not plainly false may be true. */
export function mayBeSet(fields: RequestFields | undefined, path: string): boolean {
  const field = fields?.get(path);
  return field !== undefined && !(field.type === 'literal' && ['false', 'null', '0'].includes(field.text));
}

function tiersOf({ headers }: Request, api: Api | undefined, fields: RequestFields | undefined): Prompt['tiers'] {
  const asked = (places: Api['tiers'], read: (place: string) => string | undefined) =>
    Object.entries(places ?? {}).flatMap(([kind, names]) =>
      names.flatMap((name): Prompt['tiers'] => {
        const tier = tierNamed(read(name));
        return tier ? [[kind as TierKind, tier]] : [];
      }),
    );
  return [...asked(api?.tiers, (path) => fields?.value(path)), ...asked(api?.tierHeaders, (key) => headers.get(key))];
}

function kindOf({ kind, api }: LlmEndpoint, fields: RequestFields | undefined): CallKind {
  // A lenient backend may take any path under that of its chat for a new call.
  if (kind === 'stored' && (fields?.get('model') ?? fields?.get('messages')) !== undefined) return 'unknown';
  return kind === 'generates' && api?.defers?.some((path) => mayBeSet(fields, path)) ? 'deferred' : kind;
}

/** For a call whose body is left unread. */
export function promptOfHead({ api, kind, models }: LlmEndpoint): Prompt {
  const nothing = { outputLimit: undefined, fields: undefined, fault: undefined };
  return { api, kind, models, inputTokens: 0, leastOutput: 0, choices: 1, reasons: false, tiers: [], ...nothing };
}

/** Reads the body, and leaves it to be sent on. A caller that may refuse nothing unsets `decodes`, as for `walkBody`. */
export async function readPrompt(request: Request, endpoint: LlmEndpoint, decodes: boolean): Promise<Prompt> {
  if (endpoint.kind === 'upload' || endpoint.kind === 'deferred') return promptOfHead(endpoint);
  const { api, read, fields: found, formModel, mediaExcess, prompts } = await walk(request, endpoint, decodes);
  const fault = faultIn(read, found, endpoint.kind !== 'unknown' && endpoint.kind !== 'transcribes');
  const { form, size = 0 } = read instanceof Failure ? { form: undefined, size: request.body?.length } : read;
  const fields = form === 'json' && fault === undefined ? found : undefined;
  const model = fields?.value('model') ?? formModel?.text;
  const outputLimit = largest(fields, api?.limits);
  const floor = Math.max(LEAST_OUTPUT, (largest(fields, [api?.limitAbove ?? []].flat()) ?? 0) + 1);
  return {
    api: endpoint.api,
    kind: kindOf(endpoint, fields),
    models: [...endpoint.models, ...(model === undefined ? [] : [model])],
    // What is no JSON is a form with a recording or an image.
    inputTokens: Math.ceil(form === 'other' ? size / MEDIA_BYTES : (size - mediaExcess) / BYTES_PER_TOKEN),
    outputLimit,
    leastOutput: Math.min(floor, outputLimit ?? floor),
    choices: Math.max(1, ...(api?.choices ?? []).map((path) => largest(fields, [path]) ?? 1)) * prompts,
    reasons: api?.reasoning?.some((path) => !NO_REASONING.includes(fields?.value(path) ?? 'none')) ?? false,
    tiers: tiersOf(request, api, fields),
    fields,
    formModel,
    fault,
  };
}
