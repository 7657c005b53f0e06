import type { AccessPolicy } from '../../config.ts';
import { causes, localReply } from '../../engine/failure.ts';
import type { Cause, Response } from '../../engine/response.ts';

function denial(name: string, status: number): Cause {
  return { name, status, error: 'http_request_denied' };
}

/** Why a caller is turned away, with its cause. The client reads the message. */
const REFUSALS = {
  address_denied: [denial('address_denied', 403), 'Requests from this address are not allowed'],
  credentials_missing: [denial('credentials_missing', 401), 'This request needs credentials'],
  api_key_invalid: [denial('api_key_invalid', 401), 'The API key is not valid'],
  account_suspended: [denial('account_suspended', 403), 'The account is suspended'],
  accounts_unavailable: [
    { name: 'accounts_unavailable', status: 503, error: 'proxy_internal_error' },
    'The API key cannot be checked now',
  ],
  password_invalid: [denial('password_invalid', 401), 'The user or the password is not valid'],
  too_many_guesses: [denial('too_many_guesses', 429), 'Too many wrong passwords have come from this address'],
  passwords_unavailable: [
    { name: 'passwords_unavailable', status: 503, error: 'proxy_internal_error' },
    'The password cannot be checked now',
  ],
  token_invalid: [denial('token_invalid', 401), 'The token is not valid'],
  token_without_expiry: [denial('token_invalid', 401), 'The token has no expiry (exp), which this route requires'],
  token_for_others: [denial('token_invalid', 401), "The token's audience (aud) is not one that this route accepts"],
  token_expired: [denial('token_expired', 401), 'The token has expired'],
  jwks_unavailable: [
    { name: 'jwks_unavailable', status: 503, error: 'proxy_internal_error' },
    "The token cannot be checked, as its issuer's keys could not be fetched",
  ],
  request_too_large: [causes.requestTooLarge, "The request's body is larger than this route allows"],
} as const satisfies Record<string, readonly [Cause, string]>;

export type AccessRefusal = keyof typeof REFUSALS;

export function outcomeOf(refusal: AccessRefusal): string {
  return REFUSALS[refusal][0].name;
}

export function messageOf(refusal: AccessRefusal): string {
  return REFUSALS[refusal][1];
}

/**
 * One challenge for each accepted scheme (RFC 9110 section 11.6.1, RFC 6750 section 3). The realm names no private
 * route.
 */
function challenges(refusal: AccessRefusal, { apiKeys, jwt, basicAuth }: AccessPolicy): string[] {
  const keyIsBearer = apiKeys?.header === 'authorization';
  const bearerFailed = refusal === 'api_key_invalid' ? keyIsBearer : refusal.startsWith('token_');
  const bearer = `Bearer realm="hopgate"${bearerFailed ? ', error="invalid_token"' : ''}`;
  return [
    ...(basicAuth ? [`Basic realm="${basicAuth.realm.replace(/["\\]/g, '\\$&')}", charset="UTF-8"`] : []),
    ...(jwt !== undefined || keyIsBearer ? [bearer] : []),
    ...(apiKeys === undefined || keyIsBearer ? [] : [`ApiKey realm="hopgate", header="${apiKeys.header}"`]),
  ];
}

export function refusalReply(refusal: AccessRefusal, policy?: AccessPolicy): Response {
  const [cause, message] = REFUSALS[refusal];
  const response = localReply(cause, message);
  if (cause.status === 503 || cause.status === 429) response.headers.add('Retry-After', '1');
  if (cause.status === 401 && policy !== undefined) {
    for (const challenge of challenges(refusal, policy)) response.headers.add('WWW-Authenticate', challenge);
  }
  return response;
}
