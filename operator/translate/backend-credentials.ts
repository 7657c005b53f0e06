import { isAscii } from 'node:buffer';
import type { AwsKeys, AwsSigV4, BackendCredentials, HeaderCredential } from '../../gateway/config.ts';
import type { Spec } from '../api/kinds.ts';
import { type FieldPath, quote } from '../api/schema.ts';
import { failure, type Resolved } from './conditions.ts';
import type { ResourceEntry } from './entry.ts';
import { asHeaderValue, credentialValues } from './secret.ts';
import type { World } from './world.ts';

type PolicySpec = Spec<'BackendPolicy'>;

const READS = ['GET', 'HEAD'];
const ALL_METHODS = [...READS, 'PUT', 'POST', 'PATCH', 'DELETE'];

/**
 * A finding makes the policy's backends fail closed. Unless its reason is `Invalid`, it is an unresolved reference too.
 */
export function backendCredentials(
  world: World,
  { namespace }: ResourceEntry,
  { credential, awsSigV4 }: PolicySpec,
): Resolved<BackendCredentials | undefined> {
  if (credential) return headerCredential(world, namespace, credential, ['spec', 'credential']);
  return awsSigV4 ? signing(world, namespace, awsSigV4, ['spec', 'awsSigV4']) : { value: undefined };
}

export function headerCredential(
  world: World,
  namespace: string,
  { secretRef: { name, key }, header, prefix = '' }: NonNullable<PolicySpec['credential']>,
  field: FieldPath,
): Resolved<HeaderCredential> {
  const { value: values, finding } = credentialValues(world, namespace, name, [...field, 'secretRef', 'name']);
  if (finding) return { finding };
  const text = textOf(values.get(key), key, `${namespace}/${name}`, [...field, 'secretRef', 'key']);
  return text.finding ? text : { value: { header, value: prefix.trimStart() + text.value } };
}

function textOf(stored: Buffer | undefined, key: string, secret: string, field: FieldPath): Resolved<string> {
  const value = stored ? asHeaderValue(stored) : 'does not exist';
  if (typeof value !== 'string' && isAscii(value)) return { value: String(value) };
  const why = typeof value === 'string' ? value : 'is not ASCII text';
  return failure(field, 'InvalidCredential', `the key ${quote(key)} of Secret ${secret} ${why}`);
}

function signing(
  world: World,
  namespace: string,
  { service, region, secretRef, methods, bucketInHost }: NonNullable<PolicySpec['awsSigV4']>,
  field: FieldPath,
): Resolved<AwsSigV4> {
  // Lower-cased, or `S3` would be taken for another service and lose the object store's protections.
  const name = service.toLowerCase();
  const objectStore = name === 's3' || name.startsWith('s3-');
  const config: AwsSigV4 = {
    service: name,
    region,
    objectStore,
    methods: methods ?? (objectStore ? READS : ALL_METHODS),
    ...(bucketInHost !== undefined && { bucketInHost }),
  };
  if (secretRef) {
    const { value: keys, finding } = awsKeys(world, namespace, secretRef.name, [...field, 'secretRef', 'name']);
    return finding ? { finding } : { value: { ...config, keys } };
  }
  // One pod serves every tenant of its Gateway, and its role is not theirs to use.
  const { standalone, awsIdentityNamespaces = [] } = world.settings;
  if (standalone || awsIdentityNamespaces.includes(namespace)) return { value: config };
  const message = `needs a secretRef: the pod's identity serves only the chart's awsIdentityNamespaces, and not ${namespace}`;
  return failure(field, 'RefNotPermitted', message);
}

function awsKeys(world: World, namespace: string, name: string, field: FieldPath): Resolved<AwsKeys> {
  const { value: values, finding } = credentialValues(world, namespace, name, field);
  if (finding) return { finding };
  const read = (key: string) => textOf(values.get(key), key, `${namespace}/${name}`, field);
  const id = read('AWS_ACCESS_KEY_ID');
  if (id.finding) return id;
  const secret = read('AWS_SECRET_ACCESS_KEY');
  if (secret.finding) return secret;
  const keys = { accessKeyId: id.value, secretAccessKey: secret.value };
  // Templates leave it empty where there is none.
  if (!values.get('AWS_SESSION_TOKEN')?.toString().trim()) return { value: keys };
  const token = read('AWS_SESSION_TOKEN');
  return token.finding ? token : { value: { ...keys, sessionToken: token.value } };
}
