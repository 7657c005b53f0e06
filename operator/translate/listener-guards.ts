// What a listener asks for that Hopgate does not do.

import { HOPGATE_API } from '../api/groups.ts';
import type { Spec } from '../api/kinds.ts';
import type { FieldPath } from '../api/schema.ts';
import type { Finding } from './conditions.ts';
import type { ResourceEntry } from './entry.ts';
import { CERTIFICATES } from './route-annotations.ts';
import { EACH, unknownIn } from './unknown.ts';

const REASON = 'UnsupportedValue';
const FRONTEND = ['spec', 'tls', 'frontend'];
const PER_PORT = [...FRONTEND, 'perPort'];

/** Why the listener must fail closed: it has a setting that may be a protection, and that we cannot apply. */
export function whyClosed(
  gateway: ResourceEntry<'Gateway'>,
  owner: ResourceEntry,
  spec: ListenerSpec,
  field: FieldPath,
): Finding[] {
  const findings = [...unknownIn(owner, field), ...tlsOptions(spec.tls?.options, [...field, 'tls', 'options']).refused];
  if (spec.filters?.requests?.length) {
    const message = "a listener's filters are not supported: put them on the rules of its routes";
    findings.push({ field: [...field, 'filters'], reason: REASON, message });
  }
  if (owner !== gateway) findings.push(...unknownIn(owner, [], [['spec', 'listeners', EACH]]));
  const terminates = spec.protocol === 'HTTPS' || (spec.protocol === 'TLS' && spec.tls?.mode !== 'Passthrough');
  for (const finding of terminates ? unknownForPort(gateway, spec.port) : []) {
    const message = `the Gateway's TLS settings for this port cannot be read: ${finding.message}`;
    findings.push(owner === gateway ? finding : { ...finding, field: [...field, 'port'], message });
  }
  return findings;
}

function unknownForPort(gateway: ResourceEntry<'Gateway'>, port: number): Finding[] {
  const index = gateway.body?.spec.tls?.frontend?.perPort?.findIndex((item) => item.port === port) ?? -1;
  const fallback = [...FRONTEND, 'default'];
  const apart = [['spec', 'tls', 'backend'], fallback, [...PER_PORT, EACH]];
  return [
    ...unknownIn(gateway, ['spec', 'tls'], apart),
    // An entry whose port cannot be read may be meant for any.
    ...unknownIn(gateway, [...PER_PORT, EACH, 'port']),
    ...unknownIn(gateway, index < 0 ? fallback : [...PER_PORT, index]),
  ];
}

/**
 * Hopgate has one TLS option. Other vendors' are ignored. An unknown one in our domain is from a later release, and is
 * refused.
 */
export function tlsOptions(
  options: Record<string, string> = {},
  field: FieldPath,
): { refused: Finding[]; ignored: Finding[] } {
  const keys = Object.keys(options)
    .filter((key) => key !== CERTIFICATES || options[key] !== 'Routes')
    .sort();
  const isOurs = (key: string) => key.startsWith(`${HOPGATE_API}/`);
  return {
    refused: keys
      .filter(isOurs)
      .map((key) => ({ field: [...field, key], reason: REASON, message: 'Hopgate has no such option' })),
    ignored: keys
      .filter((key) => !isOurs(key))
      .map((key) => ({
        field: [...field, key],
        reason: 'IgnoredOption',
        message: "is another implementation's option, and has no effect",
        warning: true,
      })),
  };
}

export type ListenerSpec = Spec<'Gateway'>['listeners'][number];
