import type { Match, RouteConfig } from '../../gateway/config.ts';
import { hostOf } from '../../gateway/engine/authority.ts';
import type { Request } from '../../gateway/engine/request.ts';
import { ruleNameOf } from '../../gateway/engine/route.ts';
import type { Candidate } from '../../gateway/routing/candidate.ts';
import { compileMatches } from '../../gateway/services/matches/match.ts';
import { closest } from '../../operator/api/suggest.ts';
import { covers } from '../../operator/translate/hostnames.ts';

/** A rule that the request did not go to, and why. */
export interface Rival {
  route: string;
  rule: string;
  match: string;
  reason: string;
}

const MAX_RIVALS = 10;
const ANY: Match = { path: { type: 'PathPrefix', value: '/' }, headers: [], queryParams: [] };

export function routeName({ kind, namespace, name }: RouteConfig): string {
  return `${kind} ${namespace}/${name}`;
}

export function ruleName(route: RouteConfig, index: number): string {
  return ruleNameOf({ config: route, ruleIndex: index });
}

export function matchText(match: Match): string {
  return conditionsOf(match)
    .map(({ text }) => text)
    .join(', ');
}

/** A match as its single conditions, the path first. */
function conditionsOf({ path, method, headers, queryParams }: Match): { text: string; match: Match }[] {
  const compared = ({ type, name, value }: Match['headers'][number]) =>
    `${name} ${type === 'Exact' ? '=' : '~'} ${value}`;
  return [
    { text: `${path.type} ${path.value}`, match: { ...ANY, path } },
    ...(method ? [{ text: `method ${method}`, match: { ...ANY, method } }] : []),
    ...headers.map((one) => ({ text: `header ${compared(one)}`, match: { ...ANY, headers: [one] } })),
    ...queryParams.map((one) => ({ text: `query ${compared(one)}`, match: { ...ANY, queryParams: [one] } })),
  ];
}

/** The other rules that match too, each with the first step of the order of precedence at which it lost. */
export function outranked(winner: Candidate, ranked: Candidate[], listener: string, request: Request): Rival[] {
  const host = hostOf(request.authority);
  return ranked
    .filter(({ route }) => route !== winner.route)
    .slice(0, MAX_RIVALS)
    .map((loser) => {
      const { config, ruleIndex } = loser.route;
      const byHost = hostnameOf(winner, listener, host) !== hostnameOf(loser, listener, host);
      const reason = `the winner ${byHost ? 'has a more specific hostname' : advantage(winner, loser)}`;
      return { route: routeName(config), rule: ruleName(config, ruleIndex), match: matchText(loser.match), reason };
    });
}

function hostnameOf({ route }: Candidate, listener: string, host: string): string | undefined {
  const hostnames = route.config.attachments.find((attachment) => attachment.listener === listener)?.hostnames ?? [];
  const fitting = hostnames.filter((name) => covers(name, host)).sort((a, b) => b.length - a.length);
  return fitting.includes(host) ? host : (fitting[0] ?? route.listener.hostname);
}

function advantage(winner: Candidate, loser: Candidate): string {
  const [ours, theirs] = [winner.match, loser.match];
  if (ours.path.type !== theirs.path.type) return `matches by ${ours.path.type}, which goes before ${theirs.path.type}`;
  if (winner.path.length !== loser.path.length) return 'has a longer path';
  if (ours.method !== theirs.method) return 'also matches the method';
  if (ours.headers.length !== theirs.headers.length) return 'matches more headers';
  if (ours.queryParams.length !== theirs.queryParams.length) return 'matches more query parameters';
  if (winner.route.config === loser.route.config) return 'is an earlier rule of the same route';
  return winner.route.config.createdAt < loser.route.config.createdAt ? 'is older' : 'comes first by name';
}

/** The rules on a listener that the request misses by one condition, or by a typo in its path. */
export function nearMisses(routes: RouteConfig[], listener: string, request: Request): Rival[] {
  const host = hostOf(request.authority);
  const misses: Rival[] = [];
  for (const route of routes) {
    const hostnames = route.attachments.find((attachment) => attachment.listener === listener)?.hostnames;
    if (!hostnames) continue;
    const fitsHost = hostnames.length === 0 || hostnames.some((name) => covers(name, host));
    for (const [index, rule] of route.rules.entries()) {
      for (const match of rule.matches) {
        const reason = singleObstacle(match, request, fitsHost ? undefined : hostnames);
        if (reason)
          misses.push({ route: routeName(route), rule: ruleName(route, index), match: matchText(match), reason });
      }
    }
    if (misses.length >= MAX_RIVALS) break;
  }
  return misses.slice(0, MAX_RIVALS);
}

function singleObstacle(match: Match, request: Request, otherHosts: string[] | undefined): string | undefined {
  const failed = conditionsOf(match).filter((condition) => !compileMatches([condition.match])(request));
  const [first] = failed;
  if (otherHosts) return first ? undefined : `it needs the host ${otherHosts.join(' or ')}`;
  if (!first || failed.length > 1) return undefined;
  if (first.match.path !== match.path) return `it needs ${first.text}`;
  const { type, value } = match.path;
  const segments = type === 'PathPrefix' ? value.replace(/\/$/, '').split('/').length : undefined;
  const typed = request.path.split('/', segments).join('/');
  return closest(typed, [value]) ? `did you mean ${value}?` : undefined;
}
