import { DNS_NAME } from '../../api/scalars.ts';
import { fields, type ResourceEntry, text } from '../entry.ts';
import { Annotations } from './annotations.ts';

/** nginx ignores a name's case, and also takes patterns, which no route's hostname can be. */
export function aliasesOf(annotations: Annotations): string[] {
  const names = annotations.list('server-alias').map((name) => name.toLowerCase());
  return names.filter((name) => DNS_NAME.test(name.replace(/^\*\./, '')));
}

/** The hosts on which an Ingress may have paths. The empty one stands for any host. */
export function claimedHosts(ingress: ResourceEntry): string[] {
  const hosts = [ingress.rawSpec.rules ?? []].flat().map((rule) => text(fields(rule).host) ?? '');
  return [...hosts, ...aliasesOf(new Annotations(ingress)), ...(ingress.rawSpec.defaultBackend ? [''] : [])];
}
