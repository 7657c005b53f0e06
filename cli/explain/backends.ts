import type { BackendPolicy, GatewayConfig, RuleConfig, SessionPersistence } from '../../gateway/config.ts';
import { endpointName } from '../../gateway/upstream/endpoint.ts';

const MAX_ENDPOINTS = 5;

export interface BackendExplanation {
  name: string | null;
  weight: number;
  endpoints: string[];
  standby?: true;
  /** From the rule, or else from the BackendPolicy. */
  sessionPersistence?: SessionPersistence;
  /** Credentials are shown only as `true`, never with their values. */
  policy?: Omit<BackendPolicy, 'credentials' | 'standby' | 'sessionPersistence'> & { credentials?: true };
  /** Why the backend fails closed. */
  invalid?: string;
}

export function backendsOf(
  config: GatewayConfig,
  rule: Pick<RuleConfig, 'sessionPersistence'> & { backends: Readonly<RuleConfig['backends']> },
): BackendExplanation[] {
  return rule.backends.map(({ backend, weight, standby, sessionPersistence: ofPolicy }) => {
    const { endpoints = [], policy, invalid } = config.backends[backend ?? ''] ?? {};
    const sessionPersistence = rule.sessionPersistence ?? ofPolicy;
    return {
      name: backend ?? null,
      weight,
      endpoints: endpoints.map(endpointName),
      ...(standby && { standby }),
      ...(sessionPersistence && { sessionPersistence }),
      ...(policy && { policy: shown(policy) }),
      ...(invalid !== undefined && { invalid }),
    };
  });
}

function shown({ credentials, standby, sessionPersistence, ...rest }: BackendPolicy): BackendExplanation['policy'] {
  return { ...rest, ...(credentials && { credentials: true }) };
}

/** `fate` says what happens to the traffic of an invalid backendRef. */
export function backendLines(backend: BackendExplanation, fate: string): string[] {
  const { name, weight, endpoints, standby } = backend;
  const share = `${standby ? 'standby, ' : ''}weight ${weight}`;
  if (name === null) return [`an invalid reference, ${share}: ${standby ? 'it is not used' : `this share ${fate}`}`];
  const more = endpoints.length > MAX_ENDPOINTS ? ` and ${endpoints.length - MAX_ENDPOINTS} more` : '';
  const listed = endpoints.slice(0, MAX_ENDPOINTS).join(', ') || 'no endpoints';
  return [`${name}, ${share}: ${listed}${more}`, ...details(backend).map((line) => `  ${line}`)];
}

function details({ policy, sessionPersistence: sessions, invalid }: BackendExplanation): string[] {
  const { ids, hashOn, healthCheck: check, maxConcurrent, proxyProtocol, credentials } = policy ?? {};
  const probe = check && ('path' in check.probe ? `GET ${check.probe.path}` : check.probe.type);
  return [
    invalid !== undefined && `closed: ${invalid}`,
    ids && `BackendPolicy ${ids.join(', ')}`,
    sessions && `sticky by ${sessions.name ? `the ${sessions.type.toLowerCase()} ${sessions.name}` : 'a cookie'}`,
    hashOn && `hashed on ${hashOn.type}${'name' in hashOn ? ` ${hashOn.name}` : ''}`,
    check && `checked by ${probe} every ${check.interval / 1000}s`,
    maxConcurrent !== undefined && `at most ${maxConcurrent} in flight from a pod`,
    proxyProtocol && 'TLS and TCP routes send the PROXY protocol',
    credentials && "gets the policy's credential",
  ].filter((line) => typeof line === 'string');
}
