import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { BasicAuth } from '../../../config.ts';
import { type Identity, newIdentity } from '../../../engine/identity.ts';
import { parseNetwork } from '../../../services/matches/network.ts';
import type { AccessRefusal } from '../refusals.ts';
import { Hashing } from './hashing.ts';

/** The time of most hashes grows with the password's length. */
const MAX_ENCODED_LENGTH = 1024;
const MAX_PENDING = 256;
const MAX_GUESSES = 50;
const GUESSES_PER_SECOND = 5;

type Verdict = Identity | AccessRefusal;
export type CheckPassword = (encoded: string, address: string) => Verdict | Promise<Verdict>;

interface Client {
  guesses: number;
  countedAt: number;
  /** A client's checks run one at a time, so that it cannot fill the hashing queue ahead of other clients. */
  last: Promise<unknown>;
}

/** One IPv6 client has a whole /64. */
function clientOf(address: string): string {
  return address.includes(':') ? String(parseNetwork(address)?.[0].toByteArray().slice(0, 8)) : address;
}

/** A process's checks of Basic credentials, with the bounds on guessing that all policies share. */
export class Passwords {
  readonly #hashing = new Hashing();
  readonly #clients = new LRUCache<string, Client>({ max: 10_000 });
  /**
   * Checks that have passed or are pending. The key includes the client's address, or anybody could test guesses
   * against this cache without being throttled.
   */
  readonly #known = new LRUCache<string, Verdict | Promise<Verdict>>({ max: 10_000 });
  readonly #now: () => number;
  #pending = 0;
  #checkers = 0;

  constructor(now: () => number) {
    this.#now = now;
  }

  checker(policy: string, { users }: BasicAuth): CheckPassword {
    const hashes = new Map(users.map(({ sub, digest }) => [sub, digest]));
    const checker = this.#checkers++;
    const verify = async (encoded: string): Promise<Verdict> => {
      const [, name = '', password] = /^([^:]*):(.*)$/s.exec(Buffer.from(encoded, 'base64').toString('latin1')) ?? [];
      const sub = Buffer.from(name, 'latin1').toString();
      // An unknown user is checked against another's hash, so that timing does not reveal which users exist.
      const stored = hashes.get(sub) ?? users[0]?.digest;
      if (password === undefined || stored === undefined) return 'password_invalid';
      const isRight = await this.#hashing.check(password, stored);
      if (isRight === undefined) return 'passwords_unavailable';
      return isRight && hashes.has(sub) ? newIdentity(policy, 'basic', { sub }) : 'password_invalid';
    };
    return (encoded, address) => {
      if (encoded.length > MAX_ENCODED_LENGTH) return 'password_invalid';
      const client = clientOf(address);
      const name = hash('sha256', `${checker} ${client} ${encoded}`);
      return this.#known.get(name) ?? this.#guess(name, this.#client(client), () => verify(encoded));
    };
  }

  #client(name: string): Client {
    const now = this.#now();
    const client = this.#clients.get(name) ?? { guesses: 0, countedAt: now, last: Promise.resolve() };
    client.guesses = Math.max(0, client.guesses - (Math.max(0, now - client.countedAt) * GUESSES_PER_SECOND) / 1000);
    client.countedAt = now;
    // A copy, as an address that was cut from X-Forwarded-For would keep the whole head alive.
    this.#clients.set(structuredClone(name), client);
    return client;
  }

  #guess(name: string, client: Client, verify: () => Promise<Verdict>): Verdict | Promise<Verdict> {
    if (client.guesses + 1 > MAX_GUESSES) return 'too_many_guesses';
    if (this.#pending >= MAX_PENDING) return 'passwords_unavailable';
    client.guesses++;
    this.#pending++;
    const verdict = client.last.then(verify).then((found) => {
      this.#pending--;
      if (typeof found === 'string') this.#known.delete(name);
      else {
        client.guesses--;
        this.#known.set(name, found);
      }
      return found;
    });
    client.last = verdict;
    this.#known.set(name, verdict);
    return verdict;
  }

  close(): void {
    this.#hashing.close();
  }
}
