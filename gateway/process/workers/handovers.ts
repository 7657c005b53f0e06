// What node:cluster lacks in handing connections to workers. It has no interface for this, so its own objects are watched.
import type { Worker } from 'node:cluster';
import { subscribe } from 'node:diagnostics_channel';
import type { Server } from 'node:net';
import { AcceptQueue } from './accept-queue.ts';

interface ConnectionHandle {
  getpeername(into: { address?: string }): number;
  close(): void;
}

interface ListenerHandle {
  onconnection(error: number, connection: ConnectionHandle): void;
  close(): void;
}

/** The connections that Node has been given and has not sent to a worker yet, each with its port's queue. */
const offered = new WeakMap<object, AcceptQueue<ConnectionHandle>>();

/**
 * node:cluster accepts every connection at once, and queues it without limit until a worker is free. Here they wait in an
 * `AcceptQueue` instead, and Node is given one at a time.
 */
export function boundHandovers(onRefusal: () => void): void {
  subscribe('tracing:net.server.listen:asyncEnd', (message) => {
    const { server } = message as { server: Server & { _handle: ListenerHandle | null } };
    const listener = server._handle;
    // Node takes the handle from a server that it has opened for workers, and by that those are told from the others.
    server.once('listening', () => {
      if (listener !== null && server._handle === null) interpose(listener, onRefusal);
    });
  });
}

function interpose(listener: ListenerHandle, onRefusal: () => void): void {
  const { onconnection: distribute, close } = listener;
  const queue: AcceptQueue<ConnectionHandle> = new AcceptQueue((connection) => {
    offered.set(connection, queue);
    distribute(0, connection);
  }, onRefusal);
  const accept: ListenerHandle['onconnection'] = (error, connection) => {
    if (error) return;
    const peer: { address?: string } = {};
    connection.getpeername(peer);
    if (peer.address === undefined) connection.close();
    else queue.add(connection, peer.address);
  };
  const closeAll = (): void => {
    queue.close();
    close.call(listener);
  };
  listener.onconnection = accept;
  listener.close = closeAll;
}

/**
 * Node hands a worker one new connection of a port at a time, and waits for the worker to confirm it. If the worker
 * dies first, Node waits for ever: it keeps that client's connection open, and never emits `disconnect`, on which both
 * its own cleaning up and our pending calls depend.
 */
export function watchHandovers({ process: child }: Worker): void {
  const latest = new Map<unknown, ConnectionHandle>();
  child.send = new Proxy(child.send, {
    apply(send, self, parameters) {
      const [message, connection] = parameters;
      if (message.act === 'newconn') {
        latest.set(message.key, connection);
        const queue = offered.get(connection);
        // Not at once, as Node is in the middle of a handover.
        if (offered.delete(connection)) process.nextTick(() => queue?.next());
      }
      return Reflect.apply(send, self, parameters);
    },
  });
  child.once('close', () => {
    // Where Node has done these already, doing them again has no effect.
    for (const connection of latest.values()) connection.close();
    child.emit('disconnect');
  });
}
