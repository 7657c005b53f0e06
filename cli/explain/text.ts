import type { FilterConfig, Limit, RedirectPolicy } from '../../gateway/config.ts';
import { printable } from '../../operator/manifests/diagnostic.ts';
import { backendLines } from './backends.ts';
import type { ConnectionExplanation } from './connection.ts';
import type { Explanation } from './explanation.ts';
import type { Rival } from './rivals.ts';

const LABEL_WIDTH = 12;

const BYPASS_REASONS: Record<NonNullable<NonNullable<Explanation['cache']>['bypass']>, string> = {
  policy: "the request matches the policy's bypass",
  upgrade: 'the request is an upgrade',
  too_long: 'the key is too long',
  no_store: 'the request says no-store',
  precondition: 'only the backend can judge its precondition',
  request_body: 'the request has a body',
  method: 'the method is not GET or HEAD',
};

export function explanationLines(explanation: Explanation): string[] {
  const { request, gateway, port, listener, reply, byModel } = explanation;
  return labelled([
    ['Request', [`${request.method} ${request.url}`]],
    ['Gateway', [`${gateway}, port ${port}${listener ? `, listener ${listener}` : ''}`]],
    ...hopSections(explanation),
    ['Model', byModel ? [byModel.model] : []],
    ...hopSections(byModel ?? {}),
    ['Reply', reply ? [`${reply.status}: ${reply.reason}`] : []],
  ]);
}

function hopSections(hop: Partial<Explanation>): [string, string[]][] {
  const { route, access, redirect, cache } = hop;
  const { outranked = [], nearMisses = [], filters = [], backends = [], policies = [], rateLimits = [] } = hop;
  return [
    [
      'Route',
      route
        ? [
            `${route.kind} ${route.namespace}/${route.name}${route.internal ? ' (internal)' : ''}, rule ${route.rule}`,
            `  matched by ${route.match}`,
          ]
        : [],
    ],
    ['Outranked', outranked.flatMap(rivalLines)],
    ['Near miss', nearMisses.flatMap(rivalLines)],
    ['Filters', filters.map(filterText)],
    ['Backends', backends.flatMap((backend) => backendLines(backend, 'gets 500'))],
    [
      'Policies',
      policies.map(
        ({ kind, name, level, outcome, reason }) => `${kind} ${name}, on the ${level}: ${outcome} (${reason})`,
      ),
    ],
    ['Access', access ? accessLines(access) : []],
    ['Redirects', redirect ? redirectLines(redirect) : []],
    ['Rate limit', rateLimits.flatMap(bucketLines)],
    ['Cache', cache ? cacheLines(cache) : []],
  ];
}

export function connectionLines(explanation: ConnectionExplanation): string[] {
  const { connection, gateway, port, listener, route, addressLists, unenforced, refusal } = explanation;
  const { protocol, serverName, tls } = connection;
  return labelled([
    ['Connection', [tls ? `${protocol} to ${serverName}, in mode ${tls}` : protocol]],
    ['Gateway', [`${gateway}, port ${port}, listener ${listener}`]],
    ['Route', route ? [`${route.kind} ${route.namespace}/${route.name}`] : []],
    ['Backends', explanation.backends.flatMap((backend) => backendLines(backend, 'is refused'))],
    [
      'Policies',
      [...addressLists.map((id) => `AccessPolicy ${id}: its address lists apply`), ...(unenforced ? [unenforced] : [])],
    ],
    ['Closed', refusal ? [refusal] : []],
  ]);
}

function labelled(sections: [string, string[]][]): string[] {
  return sections.flatMap(([label, lines]) =>
    lines.map((line, index) => (index === 0 ? label : '').padEnd(LABEL_WIDTH) + printable(line)),
  );
}

function rivalLines({ route, rule, match, reason }: Rival): string[] {
  return [`${route}, rule ${rule} (${match})`, `  ${reason}`];
}

function filterText(filter: FilterConfig): string {
  if (filter.type === 'ExternalAuth' && filter.forwardAuth)
    return `forward-auth (${filter.backend ?? 'a route of this Gateway'}: it is not asked here)`;
  if (filter.type === 'ExternalAuth')
    return `ExternalAuth (${filter.backend}, over ${filter.protocol}: it is not asked here)`;
  if (filter.type !== 'Extension') return filter.type;
  const origin = filter.filter === 'compress' ? 'built in, unless a module has that name' : "a user's filter";
  return `${filter.filter} (${origin}: it is not run here)`;
}

function accessLines({
  id,
  status,
  reason,
  identity,
  backendCredential,
}: NonNullable<Explanation['access']>): string[] {
  return [
    `${id}: ${status === undefined ? 'admitted' : 'refused'} (${reason})`,
    ...(identity ? [`  claims ${JSON.stringify(identity.claims)}`] : []),
    ...(backendCredential ? [`  the backend gets the policy's credential in ${backendCredential}`] : []),
  ];
}

function redirectLines({ follow, handoff, maxRedirects, allowedRoutes }: RedirectPolicy): string[] {
  const targets =
    allowedRoutes?.map(({ namespace, name }) => `${namespace}/${name}`).join(', ') ?? 'any permitted route';
  return [
    ...(follow ? [`follows ${follow.statusCodes.join(', ')}; on failure: ${follow.onFailure}`] : []),
    ...(handoff ? [`hand-off by ${handoff.header}: ${handoff.action}`] : []),
    `at most ${maxRedirects}, to ${targets || 'no route'}`,
  ];
}

function bucketLines({ id, reason, bucket, shadow }: Explanation['rateLimits'][number]): string[] {
  const title = `${id}${shadow ? ' (shadow)' : ''}: ${reason}`;
  if (!bucket) return [title];
  const { key, entries, limit, cost, settledBy, onExhausted } = bucket;
  const values = Object.entries(entries).map(([name, value]) => `${name}=${value ?? '(missing)'}`);
  return [
    title,
    `  bucket ${key}${values.length > 0 ? ` (${values.join(', ')})` : ''}`,
    `  ${limitText(limit)}${onExhausted ? `; when exhausted: ${onExhausted}` : ''}`,
    `  cost ${cost}${settledBy ? ` at admission, settled by ${settledBy}` : ''}`,
  ];
}

function limitText({ tokens, per, burst, resets, concurrent }: Limit): string {
  if (concurrent) return `${tokens} in flight`;
  return resets
    ? `${tokens} tokens each ${resets.toLowerCase()}, in UTC`
    : `${tokens} tokens per ${durationText(per)}, burst ${burst}`;
}

function cacheLines({ policy, key, url, bypass }: NonNullable<Explanation['cache']>): string[] {
  if (bypass) return [`${policy}: bypassed, as ${BYPASS_REASONS[bypass]}`];
  return [policy, `  key ${key}`, `  purge by --url ${url}`];
}

function durationText(milliseconds: number): string {
  for (const [unit, size] of Object.entries({ h: 3_600_000, m: 60_000, s: 1000 })) {
    if (milliseconds % size === 0) return `${milliseconds / size}${unit}`;
  }
  return `${milliseconds}ms`;
}
