import { discard } from '../../../engine/body.ts';
import type { Answer, Response } from '../../../engine/response.ts';
import { needed } from '../bucket.ts';
import { reportDecision, stop } from '../decisions.ts';
import type { Reservation } from '../reservation.ts';
import type { LimitState } from '../state.ts';
import { giveBack, type StoreCoordinator, stopsRequest } from '../store-coordinator.ts';
import type { ByteMeter } from './meter.ts';

function sendsBody({ status, body, cause }: Response, { request }: Reservation): boolean {
  if (body === undefined || body.length === 0 || (cause !== undefined && cause.status >= 400)) return false;
  return request.method !== 'HEAD' && status !== 204 && status !== 205 && status !== 304;
}

/**
 * The further reservation that must be granted before the first byte is sent, if any. Otherwise it charges the meter
 * itself.
 */
function reserveAtHead(meter: ByteMeter, { body, status }: Response): Reservation | undefined {
  const { reservation } = meter;
  const { shadow, onExhausted } = reservation.descriptor.policy;
  const length = body?.length;
  if (meter.isPaced || (length !== undefined && length <= reservation.cost)) return undefined;
  const more = length === undefined ? 0 : length - reservation.cost;
  if (onExhausted === 'Stop' && !shadow) return reservation.further(more, length === undefined ? reservation.cost : 0);
  // The bucket needs one token beside the reservation, as at admission, and may then go into debt by this response.
  if (reservation.request.method === 'GET' && status !== 101 && !shadow)
    return reservation.further(more, needed(more) - 1 + reservation.cost);
  // For any other method the backend has already acted, so its response is charged but never refused.
  if (more > 0) meter.charge(more);
  return undefined;
}

/**
 * Replaces a response with a refusal. The route's filters have run already, so their CORS and HSTS headers are carried
 * over.
 */
function inPlaceOf(response: Response, reply: Response): Response {
  discard(response.body);
  for (const [name, value] of response.headers) {
    if (/^(?:access-control-|vary$|strict-transport-security$)/i.test(name)) reply.headers.add(name, value);
  }
  return reply;
}

/** Charges the last hop's response by its length, or meters it as it streams. It may be replaced by a refusal. */
export function meterResponse(response: Response, state: LimitState, coordinator: StoreCoordinator): Answer {
  const meters = state.meters.filter(
    ({ reservation }) =>
      reservation.descriptor.cost.late?.meters === 'sent' &&
      state.pays(reservation) &&
      sendsBody(response, reservation),
  );
  const exchange = meters[0]?.reservation.request.exchange;
  if (exchange === undefined || exchange.ending !== undefined) return response;
  // With `chargePerHop` one bucket may have several meters. Only the last reserves now, and the others are charged at
  // the end.
  const lastOn = ({ id, selection }: Reservation): ByteMeter | undefined =>
    meters.findLast(({ reservation }) => reservation.isFor(id, selection.key));
  const further = meters.map((meter) =>
    lastOn(meter.reservation) === meter ? reserveAtHead(meter, response) : undefined,
  );
  const reservations = further.filter((reservation) => reservation !== undefined);

  return coordinator.decide(reservations, () => {
    if (exchange.ending !== undefined) {
      giveBack(reservations);
      return response;
    }
    for (const reservation of reservations) {
      reservation.at = coordinator.now();
      if (stopsRequest(reservation)) reportDecision(reservation);
    }
    const reply = reservations.some(stopsRequest) ? stop(reservations, state) : undefined;
    if (reply !== undefined) return inPlaceOf(response, reply);
    for (const [i, meter] of meters.entries()) {
      if (further[i]?.taken) meter.add(further[i]);
      if (meter.isPaced || response.body?.length === undefined) response.body = meter.meter(response.body);
    }
    return response;
  });
}
