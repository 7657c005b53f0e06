// One Ingress as Gateway API resources and policies. It is a pure function of the Ingress, the others on its hosts, its
// Services, the policies that target them and the Gateway.
import { admit } from '../../api/admit.ts';
import { type KindInfo, kindOf } from '../../api/kinds.ts';
import { fieldName } from '../../api/schema.ts';
import { type Finding, summary } from '../conditions.ts';
import type { ResourceEntry } from '../entry.ts';
import { INGRESSES } from '../ingress-origin.ts';
import {
  BACKEND_PROTOCOL,
  CERTIFICATES,
  CONNECT_TIMEOUT,
  CORS,
  MAX_CONNECT_SECONDS,
  PATH_ORDER,
  SESSIONS,
} from '../route-annotations.ts';
import type { Resource } from '../types.ts';
import type { World } from '../world.ts';
import { NGINX } from './annotations.ts';
import { CANARY_ANNOTATIONS } from './balancing.ts';
import { type Claim, claimOf } from './claim.ts';
import { classNamedBy, parentOf } from './class.ts';
import { Draft } from './draft.ts';
import { aliasesOf } from './hosts.ts';
import { ALL_THE_REST, hostConditions, withConditions } from './matches.ts';
import { hasIngresses, type IngressOnHost, placeOf } from './merge.ts';
import { addPassthrough } from './passthrough.ts';
import { addRoutePolicies } from './policies.ts';
import { closedRules, type DraftRule, type HostRules, nginxRules, respond, standardRules } from './rules.ts';
import { addServicePolicies, backendProtocol } from './services.ts';
import { reportUnread } from './unread.ts';

export interface Conversion {
  /** False where the Ingress is not ours. */
  isServed: boolean;
  resources: Resource[];
  findings: Finding[];
  /** Differences that only `hopgate convert` prints. */
  notes: Finding[];
}

type Site = Claim['hosts'][number] & { place: IngressOnHost };

/** A route's annotations. */
type Marks = Record<string, string | undefined>;

const MAX_RULES = 16;

const nameIn = (key: string) => key.slice(key.lastIndexOf('/') + 1);

function addRoutes(draft: Draft, host: string, part: string, groups: DraftRule[][], annotations: Marks): string[] {
  const routes: DraftRule[][] = [];
  for (const group of groups) {
    const last = routes.at(-1);
    if (last && last.length + group.length <= MAX_RULES) last.push(...group);
    else routes.push([...group]);
  }
  return routes.map((own, index) => {
    const rules = own.map((rule) => ({ ...rule, matches: withConditions(rule.matches, hostConditions(host)) }));
    const hasPatterns = rules.some(({ matches }) => matches.some(({ path }) => path.type === 'RegularExpression'));
    const given = Object.entries({ ...annotations, [PATH_ORDER]: hasPatterns ? 'nginx' : undefined });
    const spec = { parentRefs: [draft.world.derive(parentOf).ref], hostnames: host ? [host] : undefined, rules };
    return draft.add(
      'HTTPRoute',
      `${host} ${part} ${index}`,
      { spec },
      Object.fromEntries(given.flatMap(([key, value]) => (value ? [[key, value]] : []))),
    );
  });
}

/** Gives the names of the routes that policies are to target. */
function addSite(draft: Draft, { host, place, secrets }: Site, rules: HostRules, ofPaths: Marks = {}) {
  const canaries = place.hostPaths.flatMap(({ canary }) => (canary ? nameIn(canary.key) : []));
  const certificates = { [CERTIFICATES]: secrets.join(',') };
  const common = { ...certificates, [INGRESSES]: [...new Set([draft.ingress.name, ...canaries])].join(',') };
  // An Ingress may be there only to give its host a certificate, which some route must carry.
  const isBare = secrets.length > 0 && Object.values(rules).every((list) => list.length === 0);
  addRoutes(
    draft,
    host,
    'redirects',
    isBare ? [respond(draft, [{ path: ALL_THE_REST }], '404')] : rules.redirects,
    certificates,
  );
  return {
    paths: addRoutes(draft, host, 'paths', rules.paths, { ...common, ...ofPaths }),
    challenges: addRoutes(draft, host, 'challenges', rules.challenges, common),
  };
}

function addWwwRedirect(draft: Draft, { host, secrets }: Site): void {
  const other = host.startsWith('www.') ? host.slice(4) : `www.${host}`;
  if (!/^\w/.test(host) || draft.world.derive(hasIngresses, other)) return;
  const rule = respond(draft, [{ path: ALL_THE_REST }], '308', `$scheme://${host}$trimmed_request_uri`);
  addRoutes(draft, other, 'www', [rule], { [CERTIFICATES]: secrets.join(',') });
}

function convertNginx(draft: Draft, sites: Site[]): void {
  const { annotations } = draft;
  for (const name of ['canary', 'use-regex']) annotations.get(name);
  if (annotations.list('server-alias').length > aliasesOf(annotations).length)
    annotations.warn('server-alias', 'has a pattern or a name that is no host, which is left out: list those hosts');
  const connectSeconds = Math.min(annotations.seconds('proxy-connect-timeout'), MAX_CONNECT_SECONDS);
  const ofPaths = {
    [CONNECT_TIMEOUT]: connectSeconds > 0 ? `${connectSeconds}s` : undefined,
    [BACKEND_PROTOCOL]: backendProtocol(draft),
    [CORS]: annotations.flag('enable-cors') ? 'nginx' : undefined,
    [SESSIONS]: annotations.get('affinity') === 'cookie' ? 'nginx' : undefined,
  };
  const routes = sites.map((site) => addSite(draft, site, nginxRules(draft, site.host, site.place), ofPaths));
  addRoutePolicies(
    draft,
    routes.flatMap(({ paths }) => paths),
    routes.flatMap(({ challenges }) => challenges),
  );
  addServicePolicies(draft);
  if (annotations.flag('from-to-www-redirect')) for (const site of sites) addWwwRedirect(draft, site);
  if (annotations.flag('ssl-passthrough')) for (const { host, place } of sites) addPassthrough(draft, host, place);
}

/** A canary's paths become rules of its main Ingress, and use that one's annotations. */
function reportCanary(draft: Draft, sites: Site[]): void {
  for (const name of CANARY_ANNOTATIONS) draft.annotations.get(name);
  for (const { field } of sites.flatMap(({ place }) => place.hostPaths).filter(({ isOrphan }) => isOrphan))
    draft.verdict.findings.push({
      field,
      reason: 'NoMainIngress',
      message: 'a canary is served only beside an Ingress of its own namespace that has the same host and path',
    });
  for (const [key] of draft.annotations.unread.filter(([name]) => name.startsWith(NGINX)))
    draft.verdict.warn(['metadata', 'annotations', key], 'has no effect on a canary', 'IgnoredAnnotation');
}

/**
 * An invalid generated route would be dropped and its requests would fall to another route, so the Ingress fails
 * closed.
 */
function closeIfInvalid(draft: Draft): void {
  for (const resource of draft.resources.values()) {
    const [fault] = admit(resource, kindOf(resource) as KindInfo).faults;
    if (fault)
      draft.verdict.close(
        [],
        `it becomes an invalid ${resource.kind} (${fieldName(fault.field)}: ${fault.message}): mend the value behind that`,
      );
  }
}

function distinct(findings: Finding[]): Finding[] {
  return [...new Map(findings.map((finding) => [summary([finding]), finding])).values()];
}

function unserved(world: World, ingress: ResourceEntry | undefined): Conversion {
  const message = 'names no class, and so is served only if an IngressClass that is served is the default';
  const isClassless = world.settings.standalone && ingress?.body && classNamedBy(ingress.resource) === undefined;
  const findings: Finding[] = isClassless ? [{ field: ['spec'], reason: 'KindNotServed', message, warning: true }] : [];
  return { isServed: false, resources: [], findings, notes: [] };
}

export function convertIngress(world: World, key: string): Conversion {
  const ingress = world.byKey<'Ingress'>(key);
  const claim = world.derive(claimOf, key);
  if (!ingress || !claim) return unserved(world, ingress);
  const draft = new Draft(world, ingress);
  const { verdict } = draft;
  const sites = claim.hosts.map(
    (own): Site => ({ ...own, place: world.derive(placeOf, `${key} ${own.host}`) as IngressOnHost }),
  );
  for (const { lostTo, field } of sites.flatMap(({ place }) => place.hostPaths))
    if (lostTo) verdict.warn(field, `is not served, as ${lostTo.replace('/', ' ')} has it first`, 'Conflicted');
  for (const { host, hasTls, place } of sites)
    if (hasTls && !place.hasSecret && !world.derive(parentOf).hasCertificate)
      verdict.warn(
        ['spec', 'tls'],
        `names no Secret for ${host}, and the Gateway has no certificate, so HTTPS fails: set secretName, or the chart's ingress.defaultCertificate`,
      );
  if (
    Object.keys(ingress.annotations).some((name) =>
      /^cert-manager\.io\/.*issuer$|^kubernetes\.io\/tls-acme$/.test(name),
    )
  )
    verdict.note(
      ['spec', 'tls'],
      'cert-manager deletes the Certificates of an Ingress with it: write them yourself, or renewals stop',
    );

  if (claim.isCanary) reportCanary(draft, sites);
  else {
    if (claim.isNginx) convertNginx(draft, sites);
    else for (const site of sites) addSite(draft, site, standardRules(draft, site.place));
    reportUnread(draft.annotations, verdict, claim.isNginx);
    closeIfInvalid(draft);
  }
  if (verdict.isClosed) {
    draft.resources.clear();
    for (const site of sites) addSite(draft, site, closedRules(draft, site.place, claim.isNginx));
  }
  return {
    isServed: true,
    resources: [...draft.resources.values()],
    findings: distinct(verdict.findings),
    notes: distinct(verdict.notes),
  };
}
