import { generateKeyPairSync, hash, type KeyPairKeyObjectResult, sign } from 'node:crypto';
import { newKey, newSigner } from '../../gateway/services/accounts/key.ts';

export const ISSUER = 'https://id.bench.test';
export const AUDIENCE = 'api';

let pair: KeyPairKeyObjectResult | undefined;
const tokens = new Map<string, string>();
const issuedKeys = new Map<string, string>();

/** Every Redis of a run has this one, so a tenant's issued key opens them all. */
export const SIGNER = newSigner();

function keyPair(): KeyPairKeyObjectResult {
  pair ??= generateKeyPairSync('rsa', { modulusLength: 2048 });
  return pair;
}

export function keySet(): string {
  return JSON.stringify({ keys: [{ ...keyPair().publicKey.export({ format: 'jwk' }), kid: 'bench' }] });
}

export function apiKeyOf(tenant: string): string {
  return `sk-${hash('sha256', tenant, 'base64url')}`;
}

export function issuedKeyOf(tenant: string): string {
  const key = issuedKeys.get(tenant) ?? newKey(Object.fromEntries([SIGNER]));
  issuedKeys.set(tenant, key);
  return key;
}

/** A tenant has one RS256 token for the whole run, as a client keeps its own until it expires. */
export function tokenOf(tenant: string): string {
  const known = tokens.get(tenant);
  if (known !== undefined) return known;
  const iat = Math.floor(Date.now() / 1000);
  const text = [
    { alg: 'RS256', typ: 'JWT', kid: 'bench' },
    { iss: ISSUER, aud: AUDIENCE, sub: tenant, plan: 'pro', iat, exp: iat + 86_400 },
  ]
    .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    .join('.');
  const token = `${text}.${sign('sha256', Buffer.from(text), keyPair().privateKey).toString('base64url')}`;
  tokens.set(tenant, token);
  return token;
}
