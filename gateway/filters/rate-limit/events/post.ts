import { discard } from '../../../engine/body.ts';
import { Exchange } from '../../../engine/exchange.ts';
import type { Handler } from '../../../engine/filter.ts';
import { HeaderList } from '../../../engine/headers.ts';
import { type Hop, Request } from '../../../engine/message.ts';
import type { CloudEvent } from './cloud-event.ts';

const PATIENCE_MS = 10_000;
const NO_CLIENT = { address: '127.0.0.1', port: 0, tls: undefined };

/** `backend` is `namespace/name:port`. The request takes a route's way to it, with its TLS and its credential. */
export async function postEvents(
  send: Handler,
  backend: string,
  target: string,
  events: readonly CloudEvent[],
): Promise<void> {
  const [namespace, name, port] = backend.split(/[/:]/);
  const [, path = '', query = ''] = /^([^?]*)(.*)$/.exec(target) ?? [];
  const exchange = new Exchange(NO_CLIENT, 'HTTP/1.1');
  const headers = new HeaderList().add('Content-Type', 'application/cloudevents-batch+json');
  const body = Buffer.from(JSON.stringify(events));
  const request = new Request(exchange, 'POST', `${name}.${namespace}.svc:${port}`, path, query, headers, body);
  // Of a route, the way to a backend reads only its timeouts.
  request.hop = { route: { timed: false, patient: false }, handoffHeader: '' } as Hop;
  request.signIn = 'detached';
  const timer = setTimeout(() => exchange.end('failed'), PATIENCE_MS).unref();
  try {
    const response = await send(request);
    discard(response.body);
    if (response.status < 200 || response.status > 299)
      throw new Error(
        response.cause ? `the receiver failed: ${response.cause.name}` : `the receiver answered ${response.status}`,
      );
  } finally {
    clearTimeout(timer);
    exchange.end('complete');
  }
}
