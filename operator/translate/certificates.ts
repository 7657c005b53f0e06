import { createPrivateKey, X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import type { KeyPair } from '../../gateway/config.ts';
import type { FieldPath } from '../api/schema.ts';
import { type Finding, failure, type Resolved } from './conditions.ts';
import { fields, type Reference, type ResourceEntry, text } from './entry.ts';
import { permittedId } from './reference-grant.ts';
import type { World } from './world.ts';

const PEM_CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g;

/** `reason` is that of a reference that is permitted but unusable. */
export function keyPair(
  world: World,
  from: ResourceEntry,
  ref: Reference,
  field: FieldPath,
  reason: string,
): Resolved<KeyPair> {
  if (ref.group !== '' || ref.kind !== 'Secret') return failure([...field, 'kind'], reason, 'must name a core Secret');
  const { value: id, finding } = permittedId(world, from, ref, field);
  if (finding) return { finding };
  const pair = world.derive(readKeyPair, `Secret/${id}`);
  return typeof pair === 'string' ? failure([...field, 'name'], reason, pair) : { value: pair };
}

/** The certificates of the references that resolve, and a finding for each of the others. */
export function authorities(
  world: World,
  from: ResourceEntry,
  refs: Reference[],
  list: FieldPath,
  wrongKindReason: string,
): { certificates: string[]; findings: Finding[] } {
  const outcomes = refs.map((ref, index): Resolved<string[]> => {
    const field = [...list, index];
    if (ref.group !== '' || (ref.kind !== 'ConfigMap' && ref.kind !== 'Secret')) {
      return failure([...field, 'kind'], wrongKindReason, 'must name a core ConfigMap or Secret');
    }
    const { value: id, finding } = permittedId(world, from, ref, field);
    if (finding) return { finding };
    const bundle = world.derive(readBundle, `${ref.kind}/${id}`);
    return typeof bundle === 'string'
      ? failure([...field, 'name'], 'InvalidCACertificateRef', bundle)
      : { value: bundle };
  });
  return {
    certificates: outcomes.flatMap(({ value }) => value ?? []),
    findings: outcomes.flatMap(({ finding }) => finding ?? []),
  };
}

/**
 * Loaded here as a pod would load it, so that no Secret can make a pod refuse a config. Returns an error message on
 * failure.
 */
function readKeyPair(world: World, key: string): KeyPair | string {
  const { owner, read, missing } = open(world, key);
  if (missing) return missing;
  const pair = { certificate: read('tls.crt'), key: read('tls.key') };
  if (!pair.certificate || !pair.key) return `${owner} needs the keys tls.crt and tls.key`;
  try {
    if (!new X509Certificate(pair.certificate).checkPrivateKey(createPrivateKey(pair.key))) {
      return `in ${owner}, tls.key is not the key of tls.crt`;
    }
    createSecureContext({ cert: pair.certificate, key: pair.key });
    return pair;
  } catch (error) {
    return `${owner} holds no usable PEM certificate and key (${(error as Error).message})`;
  }
}

function readBundle(world: World, key: string): string[] | string {
  const { owner, read, missing } = open(world, key);
  if (missing) return missing;
  const blocks = read('ca.crt').match(PEM_CERTIFICATE);
  if (!blocks) return `${owner} has no PEM certificate under the key ca.crt`;
  try {
    return blocks.map((block) => new X509Certificate(block).toString());
  } catch {
    return `${owner} has a damaged certificate under the key ca.crt`;
  }
}

function open(world: World, key: string): { owner: string; read(name: string): string; missing?: string } {
  const [kind, namespace, name] = key.split('/') as ['Secret' | 'ConfigMap', string, string];
  const body = world.byKey<'Secret' | 'ConfigMap'>(key)?.body;
  const read = (item: string) => {
    const stored = body?.data[item] ?? '';
    if (kind === 'ConfigMap') return stored;
    return text(fields(body?.stringData)[item]) ?? Buffer.from(stored, 'base64').toString();
  };
  return {
    owner: `${kind} ${namespace}/${name}`,
    read,
    ...(!body && { missing: world.whyMissing(kind, namespace, name) }),
  };
}
