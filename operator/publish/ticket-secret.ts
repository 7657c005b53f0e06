import { createHmac, hash } from 'node:crypto';
import type { TicketSecret } from '../../gateway/config.ts';

const PERIOD_MS = 12 * 60 * 60 * 1000;
const FIRST_PERIOD = Date.UTC(2026, 0) / PERIOD_MS;

/**
 * What a Gateway's pods make their TLS ticket keys from. Every replica derives the same from the operator's own key, so
 * nothing is stored. It is for the period before this one, as a pod's clock may be behind.
 */
export function ticketSecretFor(gateway: string, operatorKey: string, now: number): TicketSecret {
  const period = Math.max(FIRST_PERIOD, Math.floor(now / PERIOD_MS) - 1);
  let key = createHmac('sha256', operatorKey).update(`hopgate tickets v1 ${gateway}`).digest('hex');
  for (let passed = FIRST_PERIOD; passed < period; passed++) key = hash('sha256', key);
  return { key, period, periodMs: PERIOD_MS };
}
