export class Late extends Error {}

/** Rejects when `work` takes longer than that. The work itself goes on. */
export function within<T>(work: Promise<T>, milliseconds: number): Promise<T> {
  return new Promise((resolve, reject) => {
    // Timers run before sockets are read: after a pause of this process, an answer may already be there.
    const expire = () => setImmediate(() => reject(new Late(`No answer in ${milliseconds} ms`)));
    const timer = setTimeout(expire, milliseconds).unref();
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
