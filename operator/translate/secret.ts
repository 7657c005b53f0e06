import type { FieldPath } from '../api/schema.ts';
import { failure, type Resolved } from './conditions.ts';
import type { World } from './world.ts';

const CREDENTIAL_LABEL = 'hopgate.io/credential';

/** By key. No message may quote one of these values. */
export type SecretValues = ReadonlyMap<string, Buffer>;

export function secretValues(world: World, namespace: string, name: string, field: FieldPath): Resolved<SecretValues> {
  const body = world.find('Secret', `${namespace}/${name}`)?.body;
  if (!body) return failure(field, 'SecretNotFound', world.whyMissing('Secret', namespace, name));
  const values = new Map<string, Buffer>();
  for (const [key, stored] of Object.entries(body.data)) values.set(key, Buffer.from(stored, 'base64'));
  for (const [key, written] of Object.entries(body.stringData)) values.set(key, Buffer.from(written));
  return { value: values };
}

/**
 * For Secrets whose values are sent to backends. Without the label, whoever may write a policy or a route could send
 * any Secret of the namespace to a backend of their own.
 */
export function credentialValues(
  world: World,
  namespace: string,
  name: string,
  field: FieldPath,
): Resolved<SecretValues> {
  const secret = world.find('Secret', `${namespace}/${name}`);
  if (secret && !world.settings.standalone && secret.labels[CREDENTIAL_LABEL] !== 'true') {
    return failure(field, 'RefNotPermitted', `Secret ${secret.id} needs the label ${CREDENTIAL_LABEL}: "true"`);
  }
  return secretValues(world, namespace, name, field);
}

const MAX_HEADER_VALUE = 8192;
const isBlank = (byte: number) => byte === 0x20 || byte === 0x09 || byte === 0x0d || byte === 0x0a;
const isControl = (byte: number) => byte < 0x20 || byte === 0x7f;

/**
 * A value as a header carries it: without the white space around it, such as the line break that `echo` and editors
 * add. A string says why no header could.
 */
export function asHeaderValue(value: Buffer): Buffer | string {
  const start = value.findIndex((byte) => !isBlank(byte));
  if (start < 0) return 'is empty';
  const trimmed = value.subarray(start, value.findLastIndex((byte) => !isBlank(byte)) + 1);
  if (trimmed.length > MAX_HEADER_VALUE) return `is longer than ${MAX_HEADER_VALUE} bytes`;
  return trimmed.some(isControl) ? 'holds a line break or another control character' : trimmed;
}
