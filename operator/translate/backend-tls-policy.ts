import type { BackendConfig, BackendTls } from '../../gateway/config.ts';
import { authorities } from './certificates.ts';
import { type Finding, faultsOf, ignoredOptions, type ResourceReport, summary, trueUnless } from './conditions.ts';
import type { ResourceEntry } from './entry.ts';
import { tlsOptions } from './listener-guards.ts';
import { gatewayAncestors, serviceTargets, type UsersOf } from './service-policy.ts';
import { unknownIn } from './unknown.ts';
import type { World } from './world.ts';
import { policiesAt } from './world.ts';

const KIND = 'BackendTLSPolicy';
const OPTIONS = ['spec', 'options'];

interface Compiled {
  tls?: BackendTls;
  refusals: Finding[];
  unresolved: Finding[];
}

/**
 * What a policy adds to a Service port's config. With a broken one the port fails closed, and is never used without
 * TLS.
 */
export function backendTls(
  world: World,
  service: string,
  portName: string,
): Pick<BackendConfig, 'tls' | 'invalid'> | undefined {
  const target = `Service/${service}`;
  const [untargeted] = world.about(`Namespace/${service.split('/')[0]}`, KIND);
  const policy =
    policiesAt(world, KIND, target, portName)[0] ?? policiesAt(world, KIND, target, undefined)[0] ?? untargeted;
  if (!policy) return undefined;
  const { tls, refusals } = world.derive(compile, policy.key);
  return tls ? { tls } : { invalid: `${KIND} ${policy.id}: ${summary(refusals)}` };
}

function compile(world: World, key: string): Compiled {
  const policy = world.byKey<typeof KIND>(key);
  const spec = policy?.body?.spec;
  if (!policy || !spec) return { refusals: policy ? faultsOf(policy, 'Invalid') : [], unresolved: [] };
  if (policy.unknown.length > 0) return { refusals: unknownIn(policy, [], [], 'Invalid'), unresolved: [] };
  const {
    hostname,
    caCertificateRefs = [],
    wellKnownCACertificates: wellKnown,
    subjectAltNames = [],
  } = spec.validation;
  const field = ['spec', 'validation', 'caCertificateRefs'];
  const { certificates, findings: unresolved } = authorities(world, policy, caCertificateRefs, field, 'InvalidKind');

  const refusals = tlsOptions(spec.options, OPTIONS).refused.map((finding) => ({ ...finding, reason: 'Invalid' }));
  if (wellKnown && wellKnown !== 'System') {
    const message = 'only System is supported';
    refusals.push({ field: ['spec', 'validation', 'wellKnownCACertificates'], reason: 'Invalid', message });
  }
  if (!wellKnown && certificates.length === 0) {
    refusals.push({ field, reason: 'NoValidCACertificate', message: 'none can be used' });
  }
  if (refusals.length > 0) return { refusals, unresolved };
  const tls: BackendTls = {
    hostname,
    ...(!wellKnown && { authorities: certificates }),
    subjectAltNames: subjectAltNames.map(({ type, hostname, uri }) => ({ type, value: hostname ?? uri ?? '' })),
  };
  return { tls, refusals, unresolved };
}

/** Its ancestors are the Gateways of ours that send to its Services. */
export function backendTlsReport(world: World, policy: ResourceEntry<typeof KIND>, usersOf: UsersOf): ResourceReport {
  const targets = serviceTargets(world, policy, usersOf);
  if (targets.every(({ gateways }) => gateways.length === 0) && !world.settings.standalone) return { findings: [] };

  const { refusals, unresolved } = world.derive(compile, policy.key);
  const { ignored } = tlsOptions(policy.body?.spec.options, OPTIONS);
  const ancestors = gatewayAncestors(targets, (trouble) => [
    trueUnless(policy, 'Accepted', [...refusals, ...trouble]),
    trueUnless(policy, 'ResolvedRefs', unresolved),
    ...ignoredOptions(policy, ignored),
  ]);
  return {
    ...(ancestors.length > 0 && { status: { ancestors } }),
    findings: [...refusals, ...unresolved, ...targets.flatMap(({ trouble }) => trouble), ...ignored],
  };
}
