// The Ingresses of one host, merged by age. Settings that ingress-nginx applies to a whole host reach only Ingresses of
// the same namespace, unless they come from the namespace that had the host first.
import type { World } from '../world.ts';
import { ACME, type Claim, claimOf, type IngressBackend, isChallenge, type Location } from './claim.ts';

export interface HostPath extends Location {
  /** The key of the older Ingress that has this path. */
  lostTo?: string;
  canary?: { key: string; backend: IngressBackend };
  /** A canary's path that no main Ingress of its namespace has. */
  isOrphan?: true;
  /** The path ends in a slash and the host has none without it, so nginx would redirect `/a` to `/a/`. */
  addsSlash?: true;
  /** It is the root, and would serve ACME challenges. */
  hasChallenges?: true;
}

/** One Ingress on one host. */
export interface IngressOnHost {
  hostPaths: HostPath[];
  usesPatterns: boolean;
  hasTls: boolean;
  /** Some Ingress of the host names a TLS Secret. */
  hasSecret: boolean;
  isOfFirstNamespace: boolean;
  /**
   * The host has no root path, so this Ingress adds a 404 for the rest, which a wildcard host's rules would otherwise
   * serve.
   */
  endsHost: boolean;
  /** The keys of Ingresses whose settings cover the host. */
  certificatesAskedBy?: string;
  opaqueSnippetOf?: string;
}

type Member = Omit<Claim, 'hosts'> & Claim['hosts'][number];

function membersOf(world: World, host: string): Member[] {
  return world.about(`Host/${host}`, 'Ingress').flatMap(({ key }) => {
    const claim = world.derive(claimOf, key);
    const own = claim?.hosts.find((each) => each.host === host);
    return claim && own ? { ...claim, ...own } : [];
  });
}

function isRoot({ path, type }: Location): boolean {
  return path === '/' && (type === 'Prefix' || type === 'Text');
}

/** The same for two locations that take the same requests. */
function identityOf(location: Location, usesPatterns: boolean): string {
  const { path, type } = location;
  if (isRoot(location) || (usesPatterns && type !== 'Default' && !isChallenge(location))) return `Pattern ${path}`;
  const isBySegments = type === 'Prefix' || (type === 'Text' && path.endsWith('/'));
  return isBySegments ? `Prefix ${path.replace(/\/+$/, '')}` : `${type} ${path}`;
}

function mergeHost(world: World, host: string): Record<string, IngressOnHost> {
  const members = membersOf(world, host);
  const mains = members.filter(({ isCanary }) => !isCanary);
  const firstNamespace = mains[0]?.namespace;
  const oldestWith = (has: (member: Member) => boolean) =>
    new Map(
      mains
        .filter(has)
        .reverse()
        .map(({ namespace, key }) => [namespace, key]),
    );
  const patterns = oldestWith(({ usesPatterns }) => usesPatterns);
  const secured = oldestWith(({ hasTls }) => hasTls);
  const asking = oldestWith(({ asksForCertificates }) => asksForCertificates);
  const opaque = oldestWith(({ hasOpaqueServerSnippet }) => hasOpaqueServerSnippet);
  const hasSecret = mains.some(({ secrets }) => secrets.length > 0);
  const all = mains.flatMap(({ locations }) => locations);
  const paths = new Set(all.map(({ path }) => path));
  const isAnyNearChallenges = patterns.size > 0 || all.some(({ path }) => path !== '/' && `${ACME}/`.startsWith(path));
  const isOpen = !all.some((location) => isRoot(location) || location.type === 'Default');

  const holders = new Map<string, { member: Member; hostPath: HostPath }>();
  const places: Record<string, IngressOnHost> = {};
  for (const member of [...mains, ...members.filter(({ isCanary }) => isCanary)]) {
    const { key, namespace, isNginx, isCanary } = member;
    const usesPatterns = isNginx && patterns.has(namespace);
    const hostPaths = member.locations.map((location): HostPath => {
      const identity = identityOf(location, usesPatterns);
      const holder = holders.get(identity);
      if (isCanary) {
        if (holder?.member.namespace !== namespace) return { ...location, isOrphan: true };
        holder.hostPath.canary ??= { key, backend: location.backend };
        return holder.hostPath.canary.key === key ? location : { ...location, lostTo: holder.hostPath.canary.key };
      }
      if (holder) return { ...location, lostTo: holder.member.key };
      const { path } = location;
      const hostPath: HostPath = {
        ...location,
        ...(isNginx && !usesPatterns && /.\/$/.test(path) && !paths.has(path.slice(0, -1)) && { addsSlash: true }),
        ...(isRoot(location) && !isAnyNearChallenges && { hasChallenges: true }),
      };
      holders.set(identity, { member, hostPath });
      return hostPath;
    });
    const covering = (byNamespace: Map<string, string>) =>
      byNamespace.get(namespace) ?? byNamespace.get(firstNamespace ?? '');
    places[key] = {
      hostPaths,
      usesPatterns,
      hasTls: covering(secured) !== undefined,
      hasSecret,
      isOfFirstNamespace: namespace === firstNamespace,
      endsHost: isNginx && isOpen && member === mains.find(({ locations }) => !locations.every(isChallenge)),
      certificatesAskedBy: covering(asking),
      opaqueSnippetOf: covering(opaque),
    };
  }
  return places;
}

/**
 * `at` is `KEY HOST`. It is memoised apart from `mergeHost`, so that a new Ingress does not reconvert the host's
 * others.
 */
export function placeOf(world: World, at: string): IngressOnHost | undefined {
  const [key = '', ...host] = at.split(' ');
  return world.derive(mergeHost, host.join(' '))[key];
}

export function hasIngresses(world: World, host: string): boolean {
  return membersOf(world, host).length > 0;
}
