// What one Ingress asks for, before it is merged with the others on its hosts.
import type { Bodies } from '../../api/kinds.ts';
import type { FieldPath } from '../../api/schema.ts';
import type { World } from '../world.ts';
import { Annotations } from './annotations.ts';
import { dialectOf } from './class.ts';
import { aliasesOf } from './hosts.ts';
import { readSnippet } from './snippet.ts';

type IngressSpec = Bodies['Ingress']['spec'];
export type IngressBackend = NonNullable<IngressSpec['defaultBackend']>;

export const ACME = '/.well-known/acme-challenge';

export interface Location {
  path: string;
  /** `Text` is a prefix of the path's text, which need not end at a slash. `Default` has what nothing else takes. */
  type: 'Exact' | 'Prefix' | 'Text' | 'Default';
  backend: IngressBackend;
  field: FieldPath;
}

export interface Claim {
  key: string;
  namespace: string;
  isNginx: boolean;
  isCanary: boolean;
  /** Whether it has a setting that ingress-nginx applies to all of a host's paths. */
  asksForCertificates: boolean;
  hasOpaqueServerSnippet: boolean;
  hosts: { host: string; locations: Location[]; usesPatterns: boolean; hasTls: boolean; secrets: string[] }[];
}

export function isChallenge({ path }: Location): boolean {
  return path === ACME || path.startsWith(`${ACME}/`);
}

function locationsByHost({ rules, defaultBackend }: IngressSpec, isNginx: boolean): Map<string, Location[]> {
  const byHost = new Map<string, Location[]>();
  const add = (host: string, locations: Location[]) => byHost.set(host, [...(byHost.get(host) ?? []), ...locations]);
  for (const [index, { host, http }] of rules.entries()) {
    const locations = (http?.paths ?? []).map(({ path, pathType, backend }, at): Location => {
      const type = pathType !== 'ImplementationSpecific' ? pathType : isNginx ? 'Text' : 'Prefix';
      return { path: path || '/', type, backend, field: ['spec', 'rules', index, 'http', 'paths', at] };
    });
    add(host, locations);
  }
  if (!defaultBackend) return byHost;
  // In ingress-nginx the default backend serves unmatched hosts only if the Ingress has no rules.
  if (!isNginx || rules.length === 0) add('', []);
  for (const host of byHost.keys())
    add(host, [{ path: '/', type: 'Default', backend: defaultBackend, field: ['spec', 'defaultBackend'] }]);
  return byHost;
}

/** A wildcard stands for one label. */
function isListed(hosts: string[], host: string): boolean {
  return hosts.length === 0 || hosts.includes(host) || hosts.includes(host.replace(/^[^.]+/, '*'));
}

export function claimOf(world: World, key: string): Claim | undefined {
  const ingress = world.byKey<'Ingress'>(key);
  const dialect = ingress && dialectOf(world, ingress);
  const spec = ingress?.body?.spec;
  if (!ingress || !dialect || !spec) return undefined;
  const annotations = new Annotations(ingress);
  const byHost = locationsByHost(spec, dialect === 'nginx');
  const [first = []] = byHost.values();
  for (const alias of aliasesOf(annotations)) if (!byHost.has(alias)) byHost.set(alias, first);
  const target = annotations.get('rewrite-target');
  const isPattern = ({ path, type }: Location) =>
    type !== 'Default' && (annotations.flag('use-regex') || (target ?? path) !== path);
  return {
    key,
    namespace: ingress.namespace,
    isNginx: dialect === 'nginx',
    isCanary: annotations.flag('canary'),
    asksForCertificates:
      annotations.get('auth-tls-secret') !== undefined && annotations.get('auth-tls-verify-client') !== 'off',
    hasOpaqueServerSnippet: typeof readSnippet(annotations.get('server-snippet')) === 'string',
    hosts: [...byHost].map(([host, locations]) => ({
      host,
      locations,
      usesPatterns: locations.some(isPattern),
      hasTls: host !== '' && spec.tls.some(({ hosts }) => isListed(hosts, host)),
      // The gateway offers each certificate only for the names in it.
      secrets: [...new Set(spec.tls.flatMap(({ secretName }) => secretName || []))],
    })),
  };
}
