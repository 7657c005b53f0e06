import type { Cancellation } from '../engine/cancellation.ts';
import type { Connection } from '../engine/exchange.ts';
import type { Request } from '../engine/request.ts';
import { carriesSignIn, markSignedIn } from '../protocols/sign-in.ts';
import type { Limits } from '../services/limits.ts';
import type { Backend, SharedBackend } from './backend.ts';
import { PrivateBackend } from './private-backend.ts';

/** Past this, a client connection loses its oldest sign-in. */
export const MAX_BACKENDS_PER_CLIENT = 8;

type Held = Map<SharedBackend, PrivateBackend>;

/** Pins a backend connection that NTLM or Negotiate has authenticated to the client connection that did so. */
export class SignIns {
  readonly #limits: Limits;
  readonly #held = new WeakMap<Connection, Held>();

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  /**
   * The shared backend, or the client's private one. The headers are read here, as a route's filter may have set them.
   */
  backendFor(request: Request, shared: SharedBackend): Backend {
    if (carriesSignIn(request.headers)) return this.#signIn(request, shared);
    if (request.signIn !== 'bound') return shared;
    const own = this.#held.get(request.exchange.connection)?.get(shared);
    return own?.place === undefined ? shared : own;
  }

  #signIn({ exchange: { connection }, signIn, signal }: Request, shared: SharedBackend): Backend {
    const { closed } = connection;
    if (signIn === 'detached' || closed === undefined || closed.cancelled) {
      const single = new PrivateBackend(shared, this.#limits);
      signal.on(() => single.close());
      return single;
    }
    const held = this.#held.get(connection) ?? this.#begin(connection, closed);
    const own = held.get(shared) ?? new PrivateBackend(shared, this.#limits);
    held.set(shared, own);
    for (const [backend, oldest] of held) {
      if (held.size <= MAX_BACKENDS_PER_CLIENT) break;
      held.delete(backend);
      oldest.close();
    }
    return own;
  }

  #begin(connection: Connection, closed: Cancellation): Held {
    const held: Held = new Map();
    this.#held.set(connection, held);
    markSignedIn(connection);
    closed.on(() => {
      for (const own of held.values()) own.close();
    });
    return held;
  }
}
