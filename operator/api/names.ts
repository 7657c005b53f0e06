import { createHash } from 'node:crypto';

const MAX_LABEL = 63;

const SERVICE_NAME = /^[a-z][-a-z0-9]*$/;

/**
 * The name of every object that a Gateway is given. It is also the pods' identity at the config API, so two Gateways
 * must never share one: a plain name ends in `-hopgate`, and a shortened one in its hash.
 */
export function resourceName(gateway: string): string {
  const plain = `${gateway}-hopgate`;
  if (plain.length <= MAX_LABEL && SERVICE_NAME.test(plain)) return plain;
  const stem = gateway.replaceAll('.', '-').replace(/^(?=\d)/, 'g');
  return `${stem.slice(0, 38)}-hopgate-${hashOf(gateway)}`;
}

/** A name can be longer than a label's value may be. */
export function labelValue(name: string): string {
  return name.length <= MAX_LABEL ? name : `${name.slice(0, 46)}-${hashOf(name)}`;
}

export function hashOf(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 16);
}
