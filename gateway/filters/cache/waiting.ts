export class TimeoutError extends Error {}

/** Rejects when `work` takes longer than that. The work itself goes on. */
export function within<T>(work: Promise<T>, milliseconds: number): Promise<T> {
  return new Promise((resolve, reject) => {
    // Timers run before sockets are read: after a pause of this process, an answer may already be there.
    const expire = () => setImmediate(() => reject(new TimeoutError(`No answer in ${milliseconds} ms`)));
    const timer = setTimeout(expire, milliseconds).unref();
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

export interface Deferred {
  promise: Promise<void>;
  resolve(): void;
}

/** `Promise.withResolvers`, which Node 20 lacks. */
export function deferred(): Deferred {
  let resolve = (): void => {};
  const promise = new Promise<void>((settle) => {
    resolve = settle;
  });
  return { promise, resolve };
}

/** Runs `work` one call at a time. A caller gets the result of a run that began after its call, and may share that. */
export function serially<Result>(work: () => Promise<Result>): () => Promise<Result> {
  let last: Promise<unknown> = Promise.resolve();
  let next: Promise<Result> | undefined;
  return () => {
    next ??= last.then(() => {
      next = undefined;
      return work();
    });
    last = next.catch(() => {});
    return next;
  };
}
