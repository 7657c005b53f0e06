// The policies that ingress-nginx's annotations ask for.
import { quote } from '../../api/schema.ts';
import { authenticates } from '../access-policy.ts';
import { chunks, type Draft, type Json } from './draft.ts';

const MAX_TARGETS = 16;
const UNITS: Record<string, string> = { k: 'Ki', m: 'Mi', g: 'Gi' };
/** A limit so high that it exempts the client. */
const EXEMPT = 1_000_000;

function addPolicy(
  draft: Draft,
  kind: 'AccessPolicy' | 'RateLimitDescriptor',
  part: string,
  routes: string[],
  spec: Json,
): void {
  if (Object.values(spec).every((value) => value === undefined)) return;
  for (const [index, names] of chunks(routes, MAX_TARGETS).entries())
    draft.add(kind, `${part} ${index}`, {
      spec: { targetRefs: names.map((name) => ({ kind: 'HTTPRoute', name })), ...spec },
    });
}

/** `NAME` or `NAMESPACE/NAME`. */
export function ownSecret({ annotations, ingress }: Draft, annotation: string): string | undefined {
  const [name, namespace = ingress.namespace] = annotations.get(annotation)?.split('/').reverse() ?? [];
  if (name && namespace === ingress.namespace) return name;
  return annotations.close(annotation, `must name a Secret of the namespace ${ingress.namespace}: put one there`);
}

function basicAuth(draft: Draft): Json | undefined {
  const { annotations, world, ingress } = draft;
  const type = annotations.get('auth-type');
  if (type === undefined) return undefined;
  if (type !== 'basic')
    return annotations.close('auth-type', `${quote(type)} is not supported: use basic, or auth-url`);
  const rival = world
    .about(ingress.key, 'AccessPolicy')
    .find((policy) => authenticates(policy) || policy.rawSpec.anonymous);
  if (rival)
    annotations.close(
      'auth-type',
      `AccessPolicy ${rival.name} also says who may call: move the passwords to its basicAuth, and remove this`,
    );
  return {
    secretRef: { name: ownSecret(draft, 'auth-secret') },
    format: annotations.get('auth-secret-type') === 'auth-map' ? 'Map' : undefined,
    realm:
      annotations
        .get('auth-realm')
        ?.replace(/["\\]|[^ -~]/g, '')
        .slice(0, 128) || undefined,
  };
}

function maxRequestBody({ annotations }: Draft): string | undefined {
  const size = annotations.matching('proxy-body-size', /^\d{1,12}[kmg]?$/i, 'a size such as 8m') ?? '1m';
  const number = Number.parseInt(size, 10);
  return number === 0 ? undefined : `${number}${UNITS[size.slice(-1).toLowerCase()] ?? ''}`;
}

function addRateLimits(draft: Draft, routes: string[]): void {
  const { annotations } = draft;
  for (const [name, per] of [['limit-rps', '1s'], ['limit-rpm', '1m'], ['limit-connections']] as const) {
    const count = annotations.number(name);
    if (!count) continue;
    // nginx's burst is on top of the request that the rate itself allows.
    const burst = count * (annotations.number('limit-burst-multiplier') || 5) + 1;
    const exempt = [...annotations.list('limit-whitelist'), ...annotations.list('limit-allowlist')];
    const overrides = exempt.map((client) => ({
      entries: { client },
      limit: per ? { tokens: EXEMPT, per: '1s' } : { concurrent: EXEMPT },
    }));
    addPolicy(draft, 'RateLimitDescriptor', name, routes, {
      entries: [{ key: 'client', remoteAddress: {} }],
      limit: per ? { tokens: count, per, burst } : { concurrent: count },
      overrides: overrides.length > 0 ? overrides : undefined,
      scope: 'Local',
      refusalStatus: 503,
    });
  }
}

/** `challenges` are the routes for ACME, which ask for no password. */
export function addRoutePolicies(draft: Draft, routes: string[], challenges: string[]): void {
  const { annotations } = draft;
  const [older = [], newer = [], deny = []] = ['white', 'allow', 'deny'].map((list) =>
    annotations.list(`${list}list-source-range`),
  );
  const allow = newer.length > 0 ? newer : older;
  const lists = { allow: allow.length > 0 ? allow : undefined, deny: deny.length > 0 ? deny : undefined };
  const addresses = (lists.allow ?? lists.deny) && lists;
  const users = basicAuth(draft);
  const checks = [addresses, users, annotations.get('auth-url')].filter(Boolean);
  if (annotations.get('satisfy') === 'any' && checks.length > 1)
    annotations.close(
      'satisfy',
      'is not supported: remove it so that all checks must pass, or give each kind of caller a host',
    );
  const forAll = { addresses, maxRequestBody: maxRequestBody(draft) };
  addPolicy(draft, 'AccessPolicy', 'access', routes, { ...forAll, basicAuth: users });
  addPolicy(draft, 'AccessPolicy', 'challenges', challenges, forAll);
  addRateLimits(draft, routes);
}
