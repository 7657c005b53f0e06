/** For one port. Each takes a file descriptor of the primary process. */
export const MAX_ACCEPTED = 4096;

/**
 * One port's connections that the primary has accepted and no worker has taken yet. A busy worker takes only one in a
 * turn of its event loop, so clients take turns here, and when it is full the one with most loses its oldest.
 */
export class AcceptQueue<Connection extends { close(): void }> {
  readonly #offer: (connection: Connection) => void;
  readonly #onRefusal: () => void;
  /** By client address, with the one whose turn is next first. None is empty. */
  readonly #lines = new Map<string, Connection[]>();
  #waiting = 0;
  #isOffering = false;

  /** After each `offer` there is no other until `next` is called. */
  constructor(offer: (connection: Connection) => void, onRefusal: () => void) {
    this.#offer = offer;
    this.#onRefusal = onRefusal;
  }

  add(connection: Connection, address: string): void {
    const line = this.#lines.get(address) ?? [];
    line.push(connection);
    this.#lines.set(address, line);
    if (++this.#waiting > MAX_ACCEPTED) this.#refuseOne();
    if (!this.#isOffering) this.next();
  }

  next(): void {
    const [address] = this.#lines.keys();
    this.#isOffering = address !== undefined;
    if (address !== undefined) this.#offer(this.#takeFrom(address));
  }

  close(): void {
    for (const address of this.#lines.keys()) this.#takeFrom(address).close();
  }

  #refuseOne(): void {
    let [longest, most] = ['', 0];
    for (const [address, { length }] of this.#lines) if (length > most) [longest, most] = [address, length];
    this.#takeFrom(longest).close();
    this.#onRefusal();
  }

  /** The rest of that client's line goes to the end. */
  #takeFrom(address: string): Connection {
    const line = this.#lines.get(address) as Connection[];
    this.#lines.delete(address);
    if (line.length > 1) this.#lines.set(address, line);
    this.#waiting--;
    return line.shift() as Connection;
  }
}
