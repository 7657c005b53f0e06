import { X509Certificate } from 'node:crypto';
import type { KeyPair, RouteConfig } from '../../config.ts';

const parsed = new WeakMap<KeyPair, X509Certificate>();

/** The translator has made sure that it can be read. */
function certificateOf(pair: KeyPair): X509Certificate {
  const certificate = parsed.get(pair) ?? new X509Certificate(pair.certificate);
  parsed.set(pair, certificate);
  return certificate;
}

function keyTypeOf(pair: KeyPair): string | undefined {
  return certificateOf(pair).publicKey.asymmetricKeyType;
}

export function hasSeveralKeyTypes(pairs: readonly KeyPair[]): boolean {
  return pairs.length > 1 && new Set(pairs.map(keyTypeOf)).size > 1;
}

function covers(pair: KeyPair, name: string, wildcards = true): boolean {
  return name !== '' && certificateOf(pair).checkHost(name, { wildcards }) !== undefined;
}

/**
 * The certificates for a name of the first route that has any. A listener's keep a name that they spell out, and one
 * under their wildcard unless the route is of the namespace that was there first: no newcomer can spoil a working host.
 */
export function routeCertificatesFor(
  routes: readonly RouteConfig[],
  listener: readonly KeyPair[],
  name: string,
): KeyPair[] {
  const route = routes.find(({ certificates }) => certificates?.some((pair) => covers(pair, name)));
  const isNewcomer = route?.namespace !== routes[0]?.namespace;
  if (route?.certificates === undefined || listener.some((pair) => covers(pair, name, isNewcomer))) return [];
  return certificatesFor(route.certificates, name);
}

/**
 * The certificates to offer for a name, one for each type of key, of which the handshake takes one that the client
 * can verify. The name's own come before wildcards. Where none covers it, the first stands in, with its twins.
 */
export function certificatesFor(pairs: readonly KeyPair[], name: string): KeyPair[] {
  if (pairs.length <= 1) return [...pairs];
  const covering = (wildcards: boolean): KeyPair[] => pairs.filter((pair) => covers(pair, name, wildcards));
  const names = (pair: KeyPair): string | undefined => certificateOf(pair).subjectAltName;
  const standIns = pairs.filter((pair) => names(pair) === names(pairs[0] as KeyPair));
  const chosen = [covering(false), covering(true)].find((found) => found.length > 0) ?? standIns;
  return chosen.filter((pair, index) => chosen.findIndex((other) => keyTypeOf(other) === keyTypeOf(pair)) === index);
}
