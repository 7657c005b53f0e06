import { type Entry, fields, text } from '../entry.ts';
import { Annotations } from './annotations.ts';

/** The hosts on which an Ingress may have paths. The empty one stands for any host. */
export function claimedHosts(ingress: Entry): string[] {
  const hosts = [ingress.rawSpec.rules ?? []].flat().map((rule) => text(fields(rule).host) ?? '');
  return [...hosts, ...new Annotations(ingress).list('server-alias'), ...(ingress.rawSpec.defaultBackend ? [''] : [])];
}
