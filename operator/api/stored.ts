import { isIP } from 'node:net';
import type { Bodies, KindInfo } from './kinds.ts';
import { describeValue, TOKEN, typeFault } from './scalars.ts';
import { type Fault, type FieldPath, isObject, quote, type Schema } from './schema.ts';
import { parseDuration } from './units.ts';

export interface StoredFields {
  /** With defaults. It has the schema's types throughout, with a blank where a required value had another type. */
  body: unknown;
  /** The fields and values that this release does not understand. The part that holds one must fail closed. */
  unknown: Fault[];
}

const VISIBLE_ASCII = /^[!-~]*$/;
const BLANKS = { string: '', integer: 0, number: 0, boolean: false, array: [], object: {} };

const between = (least: number, most: number) => (value: unknown) => Number(value) >= least && Number(value) <= most;
const isCount = between(0, 2 ** 31 - 1);
const isDuration = (value: unknown) => parseDuration(String(value)) !== undefined;
const isMethod = (value: unknown) => TOKEN.test(String(value));

/**
 * By field name, the values that a gateway can use. These replace the schema's enums and ranges, which a newer CRD may
 * widen.
 */
const USABLE = new Map<string, (value: unknown) => boolean>([
  ['port', between(1, 65_535)],
  ['weight', isCount],
  ['percent', between(0, 100)],
  ['numerator', isCount],
  ['denominator', between(1, 2 ** 31 - 1)],
  ['maxAge', isCount],
  ['request', isDuration],
  ['backendRequest', isDuration],
  ['backoff', isDuration],
  ['method', isMethod],
  ['allowMethods', isMethod],
]);

/**
 * Reads a resource that an API server has stored. The cluster's CRDs may be older or newer than our copy, and their
 * limits and CEL rules have been applied already, so ours are not. It only checks that we understand each field.
 */
export function readStored(resource: Record<string, unknown>, { kind, apiVersions, schema }: KindInfo): StoredFields {
  const { apiVersion, kind: _kind, metadata: _metadata, status: _status, ...rest } = resource;
  const unknown: Fault[] = [];
  if (!apiVersions.includes(apiVersion as string)) {
    unknown.push({ field: ['apiVersion'], message: `Hopgate cannot read ${kind} in ${quote(apiVersion)}` });
  }
  const body = read(schema, rest, [], unknown);
  if (kind === 'EndpointSlice') dropUnusableEndpoints(body as Bodies['EndpointSlice']);
  return { body, unknown };
}

/** Undefined for a value of another type than the schema's. */
function read(schema: Schema, input: unknown, field: FieldPath, unknown: Fault[]): unknown {
  if (schema.type === 'object' && isObject(input)) return readObject(schema, input, field, unknown);
  if (schema.type === 'array' && Array.isArray(input)) {
    const items = schema.items ?? {};
    return input.map((item, index) => read(items, item, [...field, index], unknown) ?? blank(items));
  }
  const fits = schema.type !== 'object' && schema.type !== 'array' && !typeFault(schema, input);
  if (!fits || !isUsable(schema, input, field)) {
    // A Secret's values must not reach a message.
    const shown = field[0] === 'spec' ? describeValue(input) : 'this value';
    unknown.push({ field, message: `Hopgate does not know what ${shown} means here` });
  }
  return fits ? input : undefined;
}

function readObject(schema: Schema, input: Record<string, unknown>, field: FieldPath, unknown: Fault[]): unknown {
  const { properties, additionalProperties: member, required } = schema;
  const given = Object.keys(input).filter((name) => input[name] !== null && input[name] !== undefined);
  if (!properties) {
    if (!member) return input;
    const valueAt = (key: string) => read(member, input[key], [...field, key], unknown) ?? blank(member);
    return Object.fromEntries(given.map((key) => [key, valueAt(key)]));
  }
  if (!schema['x-kubernetes-preserve-unknown-fields']) {
    for (const name of given.filter((key) => !Object.hasOwn(properties, key))) {
      unknown.push({ field: [...field, name], message: 'Hopgate does not know this field' });
    }
  }
  const value: Record<string, unknown> = {};
  for (const [name, property] of Object.entries(properties)) {
    const written = input[name] ?? property.default;
    const needed = required?.includes(name) || property.default !== undefined;
    // In every release, a list that may be left out means the same as an empty one.
    if (written === undefined && needed && property.type !== 'array') {
      unknown.push({ field: [...field, name], message: 'Hopgate cannot do without this field' });
    }
    const found = written === undefined ? undefined : read(property, written, [...field, name], unknown);
    if (found !== undefined || needed) value[name] = found ?? blank(property);
  }
  return value;
}

function blank(schema: Schema): unknown {
  return read(schema, schema.default ?? BLANKS[schema.type ?? 'string'], [], []);
}

function isUsable({ enum: choices, pattern }: Schema, value: unknown, field: FieldPath): boolean {
  const name = String(field.findLast((step) => typeof step === 'string'));
  // A gRPC method is a name or a regular expression, where HTTP's is one of a list.
  const usable = name === 'method' && !choices ? undefined : USABLE.get(name);
  if (usable) return usable(value);
  if (choices) return choices.includes(value as string);
  // Whatever has a pattern is a name of some kind, and may be written into a header.
  return pattern === undefined || VISIBLE_ASCII.test(String(value));
}

/** Older API servers stored addresses with leading zeros, which resolvers read in different ways. */
function dropUnusableEndpoints(slice: Bodies['EndpointSlice']): void {
  slice.ports = slice.ports.filter(({ port }) => port === undefined || between(1, 65_535)(port));
  slice.endpoints = slice.endpoints.filter(
    ({ addresses: [address = ''] }) => slice.addressType === `IPv${isIP(address)}`,
  );
}
