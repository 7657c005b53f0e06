import { createPublicKey, type KeyObject } from 'node:crypto';
import type { JwtRules } from '../../gateway/config.ts';
import type { Spec } from '../api/kinds.ts';
import { isObject } from '../api/schema.ts';
import { failure, type Resolved } from './conditions.ts';
import { fields } from './entry.ts';
import { mayName } from './service.ts';
import type { World } from './world.ts';

const MAX_KEYS = 64;
/** RFC 7518 section 3.3. */
const MIN_RSA_BITS = 2048;
const SECRET_MEMBERS = ['d', 'p', 'q', 'dp', 'dq', 'qi', 'oth', 'k', 'priv'];
const SIGNING_CURVES: unknown[] = ['P-256', 'P-384', 'P-521', 'Ed25519'];

export function jwtRules(world: World, spec: NonNullable<Spec<'AccessPolicy'>['jwt']>): Resolved<JwtRules> {
  const { value: keys, finding } = spec.jwksUri ? remoteKeys(world, spec.jwksUri) : inlineKeys(spec.jwks ?? '');
  return finding
    ? { finding }
    : {
        value: {
          issuer: spec.issuer,
          audiences: spec.audiences,
          ...(spec.allowNoExpiry && { allowNoExpiry: true }),
          keys,
        },
      };
}

function remoteKeys(world: World, written: string): Resolved<JwtRules['keys']> {
  const field = ['spec', 'jwt', 'jwksUri'];
  if (!URL.canParse(written)) return failure(field, 'Invalid', 'must be a URL with a valid host and port');
  // Pods get the normalised URL, so that they cannot parse another host from it than the one that was checked.
  const { href, hostname } = new URL(written);
  if (!mayName(world, hostname.replace(/\.$/, ''))) {
    return failure(field, 'RefNotPermitted', `the host ${hostname} is not on the operator's ExternalName allow-list`);
  }
  return { value: { uri: href, ...(!world.settings.standalone && { refuseLocalAddresses: true }) } };
}

/** Keys that are not for signatures are left out (RFC 7517 section 5), as issuers publish those in the same set. */
function inlineKeys(json: string): Resolved<JwtRules['keys']> {
  const refuse = (message: string) => failure(['spec', 'jwt', 'jwks'], 'Invalid', message);
  const keys = parseKeys(json);
  if (!keys) return refuse('must be the JSON text of a key set, such as {"keys": [{"kty": "RSA", ...}]}');
  if (keys.length > MAX_KEYS) return refuse(`must have at most ${MAX_KEYS} keys, not ${keys.length}`);
  for (const [index, key] of keys.entries()) {
    const fault = keyFault(key);
    if (fault) return refuse(`keys[${index}] ${fault}`);
  }
  if (!keys.some(verifiesSignatures)) return refuse('has no RSA, EC or Ed25519 key for signatures');
  return { value: { jwks: JSON.stringify({ keys: keys.filter(verifiesSignatures).map(withoutNesting) }) } };
}

function parseKeys(json: string): Record<string, unknown>[] | undefined {
  try {
    const { keys } = fields(JSON.parse(json));
    return Array.isArray(keys) && keys.every(isObject) ? keys : undefined;
  } catch {
    return undefined;
  }
}

/** Verifiers read no nested member, and deep nesting would overflow the stack in `JSON.stringify`. */
function withoutNesting(key: Record<string, unknown>): Record<string, unknown> {
  const isText = (value: unknown) => typeof value === 'string';
  return Object.fromEntries(
    Object.entries(key).filter(([, value]) => isText(value) || (Array.isArray(value) && value.every(isText))),
  );
}

function verifiesSignatures({ kty, crv, use = 'sig', key_ops: operations }: Record<string, unknown>): boolean {
  if (use !== 'sig' || (Array.isArray(operations) && !operations.includes('verify'))) return false;
  return kty === 'RSA' || ((kty === 'EC' || kty === 'OKP') && SIGNING_CURVES.includes(crv));
}

function keyFault(key: Record<string, unknown>): string | undefined {
  if (key.kty === 'oct' || SECRET_MEMBERS.some((member) => member in key)) {
    return 'is a private or symmetric key, with which whoever may read the policy could sign: give only public keys';
  }
  if (!verifiesSignatures(key)) return undefined;
  const parsed = publicKey(key);
  if (!parsed) return `is not a valid ${key.kty} public key`;
  const bits = parsed.asymmetricKeyDetails?.modulusLength ?? MIN_RSA_BITS;
  return bits < MIN_RSA_BITS ? `has ${bits} bits, and an RSA key needs ${MIN_RSA_BITS}` : undefined;
}

function publicKey(key: Record<string, unknown>): KeyObject | undefined {
  try {
    return createPublicKey({ key, format: 'jwk' });
  } catch {
    return undefined;
  }
}
