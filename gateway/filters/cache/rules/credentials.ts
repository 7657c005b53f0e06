// A backend may know its caller by any header or parameter, and does not tell the cache which. So whatever looks like
// a credential is taken for one: a wrong guess costs a hit, where the opposite would give one caller another's response.
import { isSecretName } from '../../../services/telemetry/redact.ts';

/** Beside the names of secrets, those by which a proxy in front says who calls. */
const NAMES_A_CALLER = /cookie|sess|bearer|user|login|email|identity|principal|cert|subject|oidc/;
/** A scheme of Authorization, a JWT, a UUID, or a long run that mixes letters and digits. */
const CREDENTIAL_VALUE =
  /^(?:bearer|basic|token) |^eyJ|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|(?<![\w+])(?=[\w+]*\d)(?=[\w+]*[a-z])[\w+]{20}/i;
/** Enough to tell, and it bounds the work for a long value. */
const MAX_READ_LENGTH = 256;

/** Headers with a known meaning that is not who calls, whatever their names or values look like. */
const KNOWN_HEADER =
  /^(?:accept|sec-|if-|content-|x-(?:envoy|hopgate)-)|user-agent$|^(?:range|referer|origin|via|cache-control|idempotency-key|x-amz-content-sha256|x-real-ip|x-forwarded-(?:for|host|proto|port))$/;
/** These name one request, and tracers and CDNs put them on all. */
const REQUEST_ID =
  /request|trace|span|correlation|invocation|baggage|^b3$|^newrelic$|^x-datadog-|^x-amz-cf-id$|^x-azure-|^fastly-|^akamai-|^x-arr-log-id$/;
/** What advertisers and analytics add to links. */
const TRACKER = /^(?:utm_|mc_|_g[al]|_hs)|(?:clid|braid|shid|srsltid)$/;

/** Object stores have ranges, conditions and framings of their own, as Azure has `x-ms-range`, which no Vary names. */
const STORES_OWN = /^(?:x-(?:.+-)?range(?:-|$)|request-range$|x-(?:ms|goog|amz)-if-|x-ms-structured-body$)/;

type Kind = 'credential' | 'harmless' | 'unknown' | 'for_origin';

const MAX_REMEMBERED = 1024;
const MAX_REMEMBERED_LENGTH = 64;
const kinds = new Map<string, Kind>();

function kindOf(name: string, known: RegExp): Kind {
  if (known.test(name)) return 'harmless';
  if (isSecretName(name) || NAMES_A_CALLER.test(name)) return 'credential';
  return REQUEST_ID.test(name) ? 'harmless' : 'unknown';
}

function isCredential(kind: Kind, value: string): boolean {
  return kind === 'credential' || (kind === 'unknown' && CREDENTIAL_VALUE.test(value.slice(0, MAX_READ_LENGTH)));
}

/** `key` is the header's name in lower case. Every hit asks this of each of its headers. */
export function kindOfHeader(key: string): Kind {
  let kind = kinds.get(key);
  if (kind === undefined) {
    kind = STORES_OWN.test(key) ? 'for_origin' : kindOf(key, KNOWN_HEADER);
    if (kinds.size === MAX_REMEMBERED) kinds.clear();
    if (key.length <= MAX_REMEMBERED_LENGTH) kinds.set(key, kind);
  }
  return kind;
}

export function isCredentialHeader(key: string, value: string): boolean {
  return isCredential(kindOfHeader(key), value);
}

export function isCredentialParameter(name: string, value: string): boolean {
  return isCredential(kindOf(name.toLowerCase(), TRACKER), value);
}
