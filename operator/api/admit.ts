import { isIP } from 'node:net';
import type { Metadata } from './core.ts';
import { HOPGATE_API } from './groups.ts';
import type { Bodies, KindInfo } from './kinds.ts';
import { DNS_NAME } from './scalars.ts';
import { type Fault, isObject, quote, type Schema } from './schema.ts';
import { METADATA_SCHEMA } from './schemas.generated.ts';
import { readStored } from './stored.ts';
import { didYouMean } from './suggest.ts';
import { validate } from './validate.ts';

export interface Admission {
  /** Empty when the resource is valid. */
  faults: Fault[];
  /** Unset if the resource is invalid. */
  body?: unknown;
  /** Fields and values of a stored resource that this release does not understand. It still has a body. */
  unknown?: Fault[];
}

const UNCHECKED_METADATA = [
  ...['generateName', 'uid', 'resourceVersion', 'generation', 'selfLink', 'creationTimestamp', 'deletionTimestamp'],
  ...['deletionGracePeriodSeconds', 'ownerReferences', 'finalizers', 'managedFields'],
];
const METADATA_FIELDS = [...Object.keys(METADATA_SCHEMA.properties ?? {}), ...UNCHECKED_METADATA];
const NAME_PART = /^[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?$/;

const METADATA: Schema = { ...METADATA_SCHEMA, 'x-kubernetes-preserve-unknown-fields': true };
const remembered = new WeakMap<object, Admission>();

/** Validates a resource as the API server would. The result is memoised by object. */
export function admit(resource: Record<string, unknown>, info: KindInfo): Admission {
  let admission = remembered.get(resource);
  if (!admission) {
    admission = judge(resource, info);
    remembered.set(resource, admission);
  }
  return admission;
}

/**
 * For a resource that an API server has already validated. Our own policies are still validated in full: the translator
 * relies on their schemas, and one that a later release wrote must make its targets fail closed.
 */
export function admitStored(resource: Record<string, unknown>, info: KindInfo): Admission {
  return info.group === HOPGATE_API ? admit(resource, info) : { faults: [], ...readStored(resource, info) };
}

function judge(resource: Record<string, unknown>, { kind, apiVersions, schema, older }: KindInfo): Admission {
  const { apiVersion, kind: _kind, metadata, status: _status, ...rest } = resource;
  const { value, faults } = validate(older.get(apiVersion as string) ?? schema, rest);
  if (faults.length === 0 && kind === 'Gateway') faults.push(...gatewayAddressFaults(value as Bodies['Gateway']));
  if (faults.length === 0 && kind === 'EndpointSlice') faults.push(...endpointFaults(value as Bodies['EndpointSlice']));
  if (faults.length === 0 && kind === 'Service') faults.push(...externalNameFaults(value as Bodies['Service']));
  // These messages reach logs, and a Secret's values must not.
  if (kind === 'Secret') for (const fault of faults) fault.message = fault.message.replace(/, not .*/, '');
  if (!apiVersions.includes(apiVersion as string)) {
    faults.push({ field: ['apiVersion'], message: `must be ${apiVersions.join(' or ')}, not ${quote(apiVersion)}` });
  }
  for (const { field, message } of metadataFaults(metadata ?? {})) {
    faults.push({ field: ['metadata', ...field], message });
  }
  return faults.length > 0 ? { faults } : { faults, body: value };
}

function metadataFaults(input: unknown): Fault[] {
  if (!isObject(input)) return validate(METADATA, input).faults;
  // `namespace: ""` means that none is given, and Helm templates often leave it so.
  const { value, faults } = validate(METADATA, {
    ...input,
    namespace: input.namespace === '' ? null : input.namespace,
  });
  for (const name of Object.keys(input).filter((key) => !METADATA_FIELDS.includes(key))) {
    faults.push({ field: [name], message: `unknown field${didYouMean(name, METADATA_FIELDS)}` });
  }
  if (faults.length > 0) return faults;
  const { labels, annotations } = value as Metadata;
  for (const [key, text] of Object.entries(labels)) {
    if (!isQualifiedName(key)) faults.push({ field: ['labels', key], message: 'is not a valid label key' });
    if (text && !NAME_PART.test(text)) faults.push({ field: ['labels', key], message: 'is not a valid label value' });
  }
  for (const key of Object.keys(annotations).filter((name) => !isQualifiedName(name.toLowerCase()))) {
    faults.push({ field: ['annotations', key], message: 'is not a valid annotation key' });
  }
  return faults;
}

function isQualifiedName(key: string): boolean {
  const slash = key.indexOf('/');
  return NAME_PART.test(key.slice(slash + 1)) && (slash < 0 || (slash <= 253 && DNS_NAME.test(key.slice(0, slash))));
}

/** The one `oneOf` in the Gateway API's specs. */
function gatewayAddressFaults({ spec }: Bodies['Gateway']): Fault[] {
  return (spec.addresses ?? []).flatMap(({ type, value }, index) => {
    if (type !== 'IPAddress' || value === undefined || isIP(value)) return [];
    return { field: ['spec', 'addresses', index, 'value'], message: `must be an IP address, not ${quote(value)}` };
  });
}

function endpointFaults({ addressType, endpoints }: Bodies['EndpointSlice']): Fault[] {
  return endpoints.flatMap(({ addresses: [address = ''] }, index) => {
    if (addressType === 'FQDN' ? isHostName(address) : addressType === `IPv${isIP(address)}`) return [];
    const message = `must be an ${addressType} address, as addressType says, not ${quote(address)}`;
    return { field: ['endpoints', index, 'addresses', 0], message };
  });
}

function externalNameFaults({ spec }: Bodies['Service']): Fault[] {
  if (spec.type !== 'ExternalName' || isHostName(spec.externalName)) return [];
  const message = `must be a lower-case host name with no scheme or port, not ${quote(spec.externalName)}`;
  return [{ field: ['spec', 'externalName'], message }];
}

function isHostName(text: string): boolean {
  return DNS_NAME.test(text.replace(/\.$/, ''));
}
