import { discard } from '../../../engine/body.ts';
import type { Answer } from '../../../engine/filter.ts';
import type { Response } from '../../../engine/message.ts';
import { needed } from '../bucket.ts';
import type { Claim } from '../claim.ts';
import { reportDecision, stop } from '../decisions.ts';
import { giveBack, type Ledger, stopsRequest } from '../ledger.ts';
import type { Tab } from '../tab.ts';
import type { ByteMeter } from './meter.ts';

function sendsBody({ status, body, cause }: Response, { request }: Claim): boolean {
  if (body === undefined || body.length === 0 || (cause !== undefined && cause.status >= 400)) return false;
  return request.method !== 'HEAD' && status !== 204 && status !== 205 && status !== 304;
}

/** What must be granted before the first byte leaves, if anything. Otherwise it sees to the charge itself. */
function claimAtHead(meter: ByteMeter, { body, status }: Response): Claim | undefined {
  const { claim } = meter;
  const { shadow, onExhausted } = claim.descriptor.policy;
  const length = body?.length;
  if (meter.isPaced || (length !== undefined && length <= claim.cost)) return undefined;
  const more = length === undefined ? 0 : length - claim.cost;
  if (onExhausted === 'Stop' && !shadow) return claim.further(more, length === undefined ? claim.cost : 0);
  // The bucket needs one token beside the reservation, as at admission, and may then go into debt by this response.
  if (claim.request.method === 'GET' && status !== 101 && !shadow)
    return claim.further(more, needed(more) - 1 + claim.cost);
  // The backend has acted on any other method, and the client must hear how.
  if (more > 0) meter.charge(more);
  return undefined;
}

/** The route's own filters have run, and without what they added a script on another origin could not read the reply. */
function inPlaceOf(response: Response, reply: Response): Response {
  discard(response.body);
  for (const [name, value] of response.headers) {
    if (/^(?:access-control-|vary$|strict-transport-security$)/i.test(name)) reply.headers.add(name, value);
  }
  return reply;
}

/** Charges the last hop's response by its length, or has it pay as it flows. It may be refused instead. */
export function meterResponse(response: Response, tab: Tab, ledger: Ledger, gateway: string): Answer {
  const meters = [...(tab.meters?.values() ?? [])].filter(
    ({ claim }) => claim.descriptor.cost.late?.meters === 'sent' && tab.pays(claim) && sendsBody(response, claim),
  );
  const exchange = meters[0]?.claim.request.exchange;
  if (exchange === undefined || exchange.ending !== undefined) return response;
  // With `chargePerHop` a bucket may be met again. One decision has one demand on it, and the others are charged at the end.
  const lastOn = ({ id, selectedKey }: Claim): ByteMeter | undefined =>
    meters.findLast(({ claim }) => claim.isFor(id, selectedKey));
  const further = meters.map((meter) => (lastOn(meter.claim) === meter ? claimAtHead(meter, response) : undefined));
  const claims = further.filter((claim) => claim !== undefined);

  return ledger.decide(claims, gateway, () => {
    if (exchange.ending !== undefined) {
      giveBack(claims);
      return response;
    }
    for (const claim of claims) {
      claim.at = ledger.now();
      if (stopsRequest(claim)) reportDecision(claim);
    }
    const reply = claims.some(stopsRequest) ? stop(claims, tab) : undefined;
    if (reply !== undefined) return inPlaceOf(response, reply);
    for (const [i, meter] of meters.entries()) {
      if (further[i]?.taken) meter.add(further[i]);
      if (meter.isPaced || response.body?.length === undefined) response.body = meter.meter(response.body);
    }
    return response;
  });
}
