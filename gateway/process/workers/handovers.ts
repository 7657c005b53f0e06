import type { Worker } from 'node:cluster';

/**
 * node:cluster hands a worker one new connection of a port at a time, and waits for the worker to confirm it. If the
 * worker dies first, Node waits for ever: it keeps that client's connection open, and never emits `disconnect`, on
 * which both its own cleaning up and our pending calls depend. It has no event for a handover, so its sends are watched.
 */
export function endHandoversWith({ process: child }: Worker): void {
  const latest = new Map<unknown, { close(): void }>();
  child.send = new Proxy(child.send, {
    apply(send, self, parameters) {
      const [message, connection] = parameters;
      if (message.act === 'newconn') latest.set(message.key, connection);
      return Reflect.apply(send, self, parameters);
    },
  });
  child.once('close', () => {
    // Where Node has done these already, doing them again has no effect.
    for (const connection of latest.values()) connection.close();
    child.emit('disconnect');
  });
}
