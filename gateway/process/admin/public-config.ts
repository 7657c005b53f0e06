import type { GatewayConfig } from '../../config.ts';
import { REDACTED, redactUrl } from '../../services/telemetry/redact.ts';

type Json = Record<string, unknown>;

/**
 * Configs as JSON, without what may be a secret: private keys, backends' credentials, the digests of API keys (from
 * which a weak one could be guessed), the options of users' filters, and the values of headers that routes add or match,
 * of query matches and of rate-limit overrides, where API keys tend to be written.
 */
export function publicConfig(configs: GatewayConfig[]): string {
  return JSON.stringify(configs, hideSecrets, 2);
}

function hideSecrets(this: Json, key: string, value: unknown): unknown {
  const isPrivateKey = key === 'key' && typeof value === 'string' && 'certificate' in this;
  if (isPrivateKey || key === 'sessionKey') return undefined;
  const isNamedValue = key === 'value' && typeof value === 'string' && ('name' in this || 'header' in this);
  if (isNamedValue || (key === 'digest' && 'sub' in this)) return REDACTED;
  if (key === 'keys' && 'objectStore' in this) return REDACTED;
  if (key === 'uri' && typeof value === 'string') return redactUrl(value);
  const isFilterOptions = key === 'options' && this.type === 'Extension';
  const isOverride = key === 'entries' && 'limit' in this && !Array.isArray(value);
  const isErrorPageHeaders = key === 'headers' && 'takesStatus' in this;
  if (isFilterOptions || isOverride || isErrorPageHeaders)
    return Object.fromEntries(Object.keys(value as Json).map((name) => [name, REDACTED]));
  return value;
}
