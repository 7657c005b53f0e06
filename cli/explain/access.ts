import type { Policies } from '../../gateway/config.ts';
import { compose } from '../../gateway/engine/filter.ts';
import type { Identity } from '../../gateway/engine/identity.ts';
import type { Request } from '../../gateway/engine/request.ts';
import { Response } from '../../gateway/engine/response.ts';
import { deniedBy, listsOf } from '../../gateway/filters/access/addresses.ts';
import type { AccessOutcome } from '../../gateway/filters/access/decisions.ts';
import { Access } from '../../gateway/filters/access/index.ts';
import { accessCredentialOf, carriesCredential } from '../../gateway/filters/credentials/header.ts';
import { keyFromAnySdk } from '../../gateway/filters/llm/key-headers.ts';
import { llmRoleOf } from '../../gateway/filters/llm/routes.ts';
import { Metrics } from '../../gateway/services/telemetry/metrics.ts';

export interface AccessExplanation {
  /** `namespace/name` of the policy that decided. */
  id: string;
  outcome: AccessOutcome;
  /** One line, for people. */
  reason: string;
  /** Set when the request is refused. */
  status?: number;
  identity?: Identity;
  /** The header in which the backend gets the policy's credential, where it does. */
  backendCredential?: string;
}

/**
 * Set if the address lists of that listener or rule refuse the request. A listener's lists apply even if no route
 * matches.
 */
export function explainAddress(
  holder: { policies: Policies } | undefined,
  request: Request,
): AccessExplanation | undefined {
  const { clientAddress } = request.exchange;
  const id = deniedBy(listsOf(holder), clientAddress);
  if (id === undefined) return undefined;
  return { id, outcome: 'address_denied', status: 403, reason: `its address lists keep ${clientAddress} out` };
}

function admission(outcome: AccessOutcome, identity: Identity | undefined): string {
  if (outcome === 'preflight') return 'a CORS preflight needs no credentials';
  if (identity === undefined) return 'it asks for no credentials';
  return `the ${{ jwt: 'token', api_key: 'API key', basic: 'password' }[identity.method]} is valid`;
}

/**
 * What the policies of `request.hop.route` make of the request; undefined where none has anything to say. It leaves the
 * request as later stages would find it, with its identity and claim headers. A token makes it fetch a `jwksUri`.
 */
export async function explainAccess(request: Request): Promise<AccessExplanation | undefined> {
  const { route } = request.hop;
  const denial =
    explainAddress(route.listener, request) ?? explainAddress(route.config.rules[route.ruleIndex], request);
  if (denial !== undefined || route.access === undefined) return denial;

  const access = new Access({ metrics: new Metrics(), now: Date.now });
  const gathers = llmRoleOf(route) === 'serves' ? keyFromAnySdk(route.access) : undefined;
  const response = await compose([gathers ?? [], access.filter(route.access)].flat(), () => new Response(200))(request);
  access.close();
  const { id } = route.access;
  const outcome = request.hop.access as AccessOutcome;
  if (response.cause !== undefined) {
    const reason = String(response.body)
      .trim()
      .replace(/^./, (first) => first.toLowerCase());
    const caveat = outcome === 'api_key_invalid' && route.access.apiKeys?.issued;
    return { id, outcome, reason: caveat ? `${reason}, unless an account has it` : reason, status: response.status };
  }
  const { identity } = request.exchange;
  const isWanted = route.config.rules[route.ruleIndex]?.backends.some(({ hasCredentials }) => !hasCredentials);
  const backendCredential = isWanted && carriesCredential(request) ? accessCredentialOf(route)?.header : undefined;
  return { id, outcome, reason: admission(outcome, identity), identity, backendCredential };
}
