import type { BackendConfig, BackendPolicy, HashKey, HealthCheck } from '../../gateway/config.ts';
import type { Spec } from '../api/kinds.ts';
import { parseDuration } from '../api/units.ts';
import { backendCredentials } from './backend-credentials.ts';
import { type Finding, faultsOf, type ResourceReport, summary, trueUnless } from './conditions.ts';
import type { ResourceEntry } from './entry.ts';
import { ancestorStatus, MAX_ANCESTORS } from './policy-status.ts';
import { gatewayAncestors, serviceTargets, type UsersOf } from './service-policy.ts';
import { sessionPersistence } from './session-persistence.ts';
import { policiesAt, targetsOf, type World } from './world.ts';

const KIND = 'BackendPolicy';
type PolicySpec = Spec<typeof KIND>;
type Settings = Omit<BackendPolicy, 'ids'>;

/** If a policy asks for one of these and it cannot be applied, the backend fails closed. */
const PROTECTIONS = ['credentials', 'maxConcurrent', 'proxyProtocol'] as const;

interface Compiled {
  /** Only those that the policy names. */
  settings: Settings;
  refusals: Finding[];
  unresolved: Finding[];
}

/** What BackendPolicies add to a Service port's config. A port's own policy replaces the fields that it names. */
export function backendPolicy(
  world: World,
  service: ResourceEntry<'Service'>,
  portName: string,
): Pick<BackendConfig, 'policy' | 'invalid'> {
  const levels = [undefined, portName].map((section) => policiesAt(world, KIND, service.key, section));
  const holders = [...new Set(levels.flatMap((policies) => policies[0] ?? []))];
  const settingsOf = ({ key }: ResourceEntry): Settings => world.derive(compile, key).settings;
  const settings: Settings = Object.assign({}, ...holders.map(settingsOf));
  const dangling = world.about(service.key, KIND).filter((policy) => namesMissingPort(policy, service));

  for (const policy of [...levels.flat(), ...dangling]) {
    const closed = (why: string) => ({ invalid: `${KIND} ${policy.id}: ${why}` });
    const { refusals } = world.derive(compile, policy.key);
    if (refusals.length > 0) return closed(summary(refusals));
    if (holders.includes(policy)) continue;
    const asked = PROTECTIONS.filter((name) => settingsOf(policy)[name]);
    // The policy names a port that does not exist, and any port may be the one that was renamed.
    if (dangling.includes(policy) && asked.length > 0)
      return closed(`its ${asked[0]} would be lost, as its port is missing`);
    const lost = asked.find((name) => settings[name] === undefined || settings[name] === false);
    if (lost) return closed(`its ${lost} would be lost, as another policy has the same target`);
  }
  return holders.length > 0 ? { policy: { ids: holders.map(({ id }) => id), ...settings } } : {};
}

function namesMissingPort(policy: ResourceEntry, { name, body }: ResourceEntry<'Service'>): boolean {
  return targetsOf(policy).some(
    ({ ref }) =>
      ref.name === name &&
      ref.sectionName !== undefined &&
      !body?.spec.ports.some((port) => port.name === ref.sectionName),
  );
}

function compile(world: World, key: string): Compiled {
  const policy = world.byKey<typeof KIND>(key);
  const spec = policy?.body?.spec;
  if (!policy || !spec) return { settings: {}, refusals: policy ? faultsOf(policy, 'Invalid') : [], unresolved: [] };
  const { value: credentials, finding } = backendCredentials(world, policy, spec);
  if (finding) {
    const unresolved = finding.reason === 'Invalid' ? [] : [finding];
    return { settings: {}, refusals: [{ ...finding, reason: 'Invalid' }], unresolved };
  }
  const { standby, maxConcurrent, proxyProtocol } = spec;
  const settings: Settings = {
    ...(standby !== undefined && { standby }),
    ...(spec.hashOn && { hashOn: hashKey(spec.hashOn) }),
    ...(spec.sessionPersistence && { sessionPersistence: sessionPersistence(spec.sessionPersistence) }),
    ...(spec.healthCheck && { healthCheck: healthCheck(spec.healthCheck) }),
    ...(maxConcurrent !== undefined && { maxConcurrent }),
    ...(proxyProtocol !== undefined && { proxyProtocol }),
    ...(credentials && { credentials }),
    ...(spec.models && { models: spec.models }),
  };
  return { settings, refusals: [], unresolved: [] };
}

function hashKey({ header, cookie, queryParam, claim, path }: NonNullable<PolicySpec['hashOn']>): HashKey {
  if (header) return { type: 'header', name: header.toLowerCase() };
  if (cookie) return { type: 'cookie', name: cookie };
  if (queryParam) return { type: 'queryParam', name: queryParam };
  if (claim) return { type: 'claim', name: claim };
  return { type: path ? 'path' : 'remoteAddress' };
}

function healthCheck(spec: NonNullable<PolicySpec['healthCheck']>): HealthCheck {
  const { path, grpc, host, healthyThreshold, unhealthyThreshold } = spec;
  return {
    probe: path ? { type: 'http', path } : grpc ? { type: 'grpc', service: grpc.service } : { type: 'tcp' },
    ...(host && { host }),
    interval: parseDuration(spec.interval) as number,
    timeout: parseDuration(spec.timeout) as number,
    healthyThreshold,
    unhealthyThreshold,
  };
}

/** Its ancestors are the Gateways that send to its Services, and each Service to which none does. */
export function backendPolicyReport(
  world: World,
  policy: ResourceEntry<typeof KIND>,
  usersOf: UsersOf,
): ResourceReport {
  const { settings, refusals, unresolved } = world.derive(compile, policy.key);
  const targets = serviceTargets(world, policy, usersOf);
  const conditions = (trouble: Finding[]) => [
    trueUnless(policy, 'Accepted', [...refusals, ...trouble]),
    ...(settings.credentials || unresolved.length > 0 ? [trueUnless(policy, 'ResolvedRefs', unresolved)] : []),
  ];
  const unused = targets
    .filter(({ gateways }) => gateways.length === 0)
    .map(({ ref, trouble }) => ancestorStatus({ ...ref, group: '', namespace: policy.namespace }, conditions(trouble)));
  return {
    status: { ancestors: [...gatewayAncestors(targets, conditions), ...unused].slice(0, MAX_ANCESTORS) },
    findings: [...(unresolved.length > 0 ? unresolved : refusals), ...targets.flatMap(({ trouble }) => trouble)],
  };
}

/**
 * Read from the specs as written, even invalid ones. If a standby's policy or Service breaks it must stay a standby, or
 * it would get a share of the rule's traffic and answer it with 500.
 */
export function isStandby(world: World, service: string, port: number | undefined): boolean {
  const key = `Service/${service}`;
  const ports = world.find('Service', service)?.body?.spec.ports;
  const portName = ports?.find((each) => each.port === port && each.protocol === 'TCP')?.name;
  const said = (section: string | undefined) => policiesAt(world, KIND, key, section)[0]?.rawSpec.standby;
  return (said(portName) ?? said(undefined) ?? false) !== false;
}
