import { hash, hkdfSync, randomBytes } from 'node:crypto';
import type { TicketSecret } from '../../config.ts';

const PERIOD_MS = 12 * 60 * 60 * 1000;
/** A name, a key to sign with and a key to encrypt with, as Node takes them. */
const TICKET_KEY_BYTES = 48;

export function randomTicketSecret(): TicketSecret {
  return { key: randomBytes(32).toString('hex'), period: Math.floor(Date.now() / PERIOD_MS), periodMs: PERIOD_MS };
}

/** Moves a secret on to the present period. It never goes back, even if the clock does. */
export function advance(secret: TicketSecret, now: number): void {
  for (const due = Math.floor(now / secret.periodMs); secret.period < due; secret.period++)
    secret.key = hash('sha256', secret.key);
}

/**
 * The keys of TLS session tickets. Processes that began with the same secret agree on them by their clocks alone. Each
 * period's secret is the hash of the one before, which is then forgotten, so a later break-in opens no earlier ticket.
 */
export class TicketKeys {
  readonly #secret: TicketSecret;
  readonly #now: () => number;

  /** It takes `secret` over, and overwrites it as time passes. */
  constructor(secret: TicketSecret, now: () => number) {
    this.#secret = secret;
    this.#now = now;
  }

  get period(): number {
    advance(this.#secret, this.#now());
    return this.#secret.period;
  }

  /** For the period last read. A ticket is good only where `terms` are the same as where it was issued. */
  keysFor(terms: unknown): Buffer {
    const info = hash('sha256', JSON.stringify(terms));
    return Buffer.from(hkdfSync('sha256', this.#secret.key, 'hopgate tickets v1', info, TICKET_KEY_BYTES));
  }
}
