import type { GatewayConfig, ListenerConfig } from '../../gateway/config.ts';
import { hostOf } from '../../gateway/engine/authority.ts';
import { listsOf } from '../../gateway/filters/access/addresses.ts';
import { plainAddress } from '../../gateway/protocols/sanitise.ts';
import { ConnectionTable, isRelayed } from '../../gateway/routing/connection-table.ts';
import { routeConnection } from '../../gateway/server/tcp-proxy.ts';
import type { Review } from '../../operator/manifests/review.ts';
import type { Condition } from '../../operator/translate/conditions.ts';
import { UNENFORCED_POLICIES } from '../../operator/translate/connection-policies.ts';
import { backendsOf } from './backends.ts';
import type { Explanation } from './explanation.ts';
import { routersOf } from './port.ts';
import type { ExplainedRequest } from './question.ts';

export interface ConnectionExplanation {
  connection: { protocol: string; serverName?: string; tls?: 'Passthrough' | 'Terminate' };
  gateway: string;
  port: number;
  listener: string;
  route?: { kind: string; namespace: string; name: string };
  backends: Explanation['backends'];
  /** The AccessPolicies whose address lists apply. */
  addressLists: string[];
  /** The listener's status message about the policies that cannot apply to a connection. */
  unenforced?: string;
  /** Set where the gateway would close the connection. */
  refusal?: string;
}

interface Place {
  config: GatewayConfig;
  port: number;
  listener: ListenerConfig;
}

/** Undefined if the URL leads to an HTTP or HTTPS listener. */
export function explainConnection(
  review: Pick<Review, 'gateways' | 'statuses'>,
  question: ExplainedRequest,
): ConnectionExplanation | undefined {
  const place = findPlace(
    [...review.gateways.values()].map(({ config }) => config),
    question,
  );
  if (!place) return undefined;
  const { config, port, listener } = place;
  const key = Object.keys(config.listeners).find((name) => config.listeners[name] === listener) as string;
  const serverName = listener.protocol === 'TLS' ? hostOf(question.authority) : '';
  const address = plainAddress(question.clientAddress.toLowerCase());
  const routing = routeConnection(new ConnectionTable(config), listener, { address, serverName });
  const unrouted: ConnectionExplanation = {
    connection: {
      protocol: listener.protocol,
      ...(serverName && { serverName, tls: listener.passthrough ? 'Passthrough' : 'Terminate' }),
    },
    gateway: config.name,
    port,
    listener: key,
    backends: [],
    addressLists: listsOf(listener).map(({ id }) => id),
    unenforced: unenforcedOn(review.statuses, config.name, key),
  };
  if (routing.refusal !== undefined) {
    if (routing.policy) return { ...unrouted, refusal: `AccessPolicy ${routing.policy} keeps ${address} out` };
    const invalid = "the listener's certificate or address lists cannot be used";
    return { ...unrouted, refusal: routing.refusal === 'no_route' ? 'no route matches' : invalid };
  }
  const { config: route, backends } = routing.route;
  const isReady = backends.some(({ backend = '', weight }) => {
    const found = config.backends[backend];
    return weight > 0 && found?.endpoints.length && (listener.passthrough || found.invalid === undefined);
  });
  return {
    ...unrouted,
    route: { kind: route.kind, namespace: route.namespace, name: route.name },
    backends: backendsOf(config, { backends }),
    refusal: route.rules[0]?.invalid ?? (isReady ? undefined : 'the route has no valid backend with a ready endpoint'),
  };
}

const SERVED_BY: Record<string, string[]> = { http: ['HTTP'], https: ['HTTPS', 'TLS'], tls: ['TLS'], tcp: ['TCP'] };

function findPlace(
  configs: GatewayConfig[],
  { scheme, port: given, authority, gateway }: ExplainedRequest,
): Place | undefined {
  const owners = routersOf(configs, gateway).flatMap((router) =>
    [...new Set(Object.values(router.config.listeners).map(({ port }) => port))].flatMap((port) => {
      const listener = router.listenerFor(port, authority);
      return listener ? { config: router.config, port, listener } : [];
    }),
  );
  let fitting = owners.filter(({ port, listener }) =>
    given === undefined ? SERVED_BY[scheme ?? 'http']?.includes(listener.protocol) : port === given,
  );
  if (fitting.some(({ port }) => port === 443)) fitting = fitting.filter(({ port }) => port === 443);
  const relayed = fitting.filter(({ listener }) => isRelayed(listener));
  if (scheme !== 'tls' && scheme !== 'tcp') {
    if (relayed.length === 0 || relayed.length < fitting.length) return undefined;
  } else if (relayed.length === 0) {
    throw new Error(`No TLS or TCP listener takes ${scheme}://${authority}`);
  }
  if (relayed.length === 1) return relayed[0];
  const choices = relayed.map(({ config, port }) => `${config.name} (port ${port})`);
  throw new Error(`Give a port or --gateway to choose among: ${choices.join(', ')}`);
}

/** The key of a ListenerSet's listener begins with that set's `namespace/name`. */
function unenforcedOn(statuses: Review['statuses'], gateway: string, key: string): string | undefined {
  const cut = key.lastIndexOf('/');
  const wanted = cut === -1 ? `Gateway/${gateway}` : `ListenerSet/${key.slice(0, cut)}`;
  const owner = statuses.find(({ kind, namespace, name }) => `${kind}/${namespace}/${name}` === wanted);
  const listeners = (owner?.status.listeners ?? []) as { name: string; conditions: Condition[] }[];
  const conditions = listeners.find(({ name }) => name === key.slice(cut + 1))?.conditions;
  return conditions?.find(({ type }) => type === UNENFORCED_POLICIES)?.message;
}
