export class Late extends Error {}

/** Rejects when `work` takes longer than that, and then calls `onLate`. The work itself goes on. */
export function within<T>(work: Promise<T>, milliseconds: number, onLate?: () => void): Promise<T> {
  return new Promise((resolve, reject) => {
    let settled = false;
    const expire = (): void => {
      if (settled) return;
      reject(new Late(`No answer in ${milliseconds} ms`));
      onLate?.();
    };
    // Timers run before sockets are read: after a pause of this process, an answer may already be there.
    const timer = setTimeout(() => setImmediate(expire), milliseconds).unref();
    work.then(resolve, reject).finally(() => {
      settled = true;
      clearTimeout(timer);
    });
  });
}
