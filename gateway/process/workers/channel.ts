/** An error's class does not survive the pipe, so its name stands for it. */
type Fault = { name?: string; message: string };

type Message =
  | { kind: 'call'; id: number; method: string; argument: unknown }
  | { kind: 'result'; id: number; value?: unknown; error?: Fault }
  | { kind: 'notice'; method: string; argument: unknown };

/** Either end of Node's IPC pipe. */
export interface Pipe {
  send(message: Message, callback: (error: Error | null) => void): unknown;
  on(event: 'message', listener: (message: Message) => void): unknown;
  on(event: 'disconnect', listener: () => void): unknown;
}

export type Methods = Record<string, (argument: never) => unknown>;

/** Calls in both directions between the primary and one worker. Those in flight are bounded by the requests in flight. */
export class Channel {
  readonly #pipe: Pipe;
  readonly #methods: Methods;
  readonly #pending = new Map<number, { resolve(value: never): void; reject(error: Error): void }>();
  #lastId = 0;

  constructor(pipe: Pipe, methods: Methods) {
    this.#pipe = pipe;
    this.#methods = methods;
    pipe.on('message', (message) => this.#receive(message));
    pipe.on('disconnect', () => {
      for (const id of this.#pending.keys()) this.#settle(id, undefined, { message: 'The worker process has ended' });
    });
  }

  call<Result>(method: string, argument?: unknown): Promise<Result> {
    const id = ++this.#lastId;
    return new Promise((resolve, reject) => {
      this.#pending.set(id, { resolve, reject });
      this.#pipe.send(
        { kind: 'call', id, method, argument },
        (error) => error && this.#settle(id, undefined, { message: error.message }),
      );
    });
  }

  notify(method: string, argument: unknown): void {
    this.#post({ kind: 'notice', method, argument });
  }

  /** A send fails only when the other process is gone, which `disconnect` deals with. */
  #post(message: Message): void {
    this.#pipe.send(message, () => {});
  }

  async #receive(message: Message): Promise<void> {
    if (message.kind === 'result') return this.#settle(message.id, message.value, message.error);
    const method = this.#methods[message.method];
    if (message.kind === 'notice') return void method?.(message.argument as never);
    try {
      if (method === undefined) throw new Error(`There is no method ${message.method}`);
      this.#post({ kind: 'result', id: message.id, value: await method(message.argument as never) });
    } catch (error) {
      const { name, message: text } = error as Error;
      this.#post({ kind: 'result', id: message.id, error: { name, message: text } });
    }
  }

  #settle(id: number, value: unknown, error: Fault | undefined): void {
    const pending = this.#pending.get(id);
    this.#pending.delete(id);
    if (error === undefined) pending?.resolve(value as never);
    else pending?.reject(Object.assign(new Error(), error));
  }
}
