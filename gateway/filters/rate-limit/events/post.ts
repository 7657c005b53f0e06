import { isIP } from 'node:net';
import type { BackendConfig } from '../../../config.ts';
import { discard } from '../../../engine/body.ts';
import { Exchange } from '../../../engine/exchange.ts';
import type { Handler } from '../../../engine/filter.ts';
import { HeaderList } from '../../../engine/headers.ts';
import { type Hop, Request } from '../../../engine/request.ts';
import type { Answer } from '../../../engine/response.ts';
import { sendSigned } from '../../credentials/aws/index.ts';
import { addCredential } from '../../credentials/header.ts';
import type { CloudEvent } from './cloud-event.ts';

const PATIENCE_MS = 10_000;
const REJECTIONS = [400, 409, 413, 422];
const NO_CLIENT = { address: '127.0.0.1', port: 0, tls: undefined };

export interface EventReceiver {
  /** `namespace/name:port` of its Service. */
  readonly id: string;
  readonly config: BackendConfig;
  readonly send: Handler;
}

function authorityOf({ id, config: { tls, endpoints } }: EventReceiver): string {
  const [namespace, name, servicePort] = id.split(/[/:]/);
  const outside = endpoints.find(({ host }) => isIP(host) === 0);
  const host = tls?.hostname ?? outside?.host ?? `${name}.${namespace}.svc`;
  const port = outside?.port ?? Number(servicePort);
  return port === (tls === undefined ? 80 : 443) ? host : `${host}:${port}`;
}

function sendWithCredentials({ config, send }: EventReceiver, request: Request): Answer {
  const credentials = config.policy?.credentials;
  if (credentials !== undefined && 'service' in credentials)
    return sendSigned(request, send, credentials, new HeaderList());
  if (credentials !== undefined) addCredential(request, credentials);
  return send(request);
}

/** The receiver objects to what it was sent, and may well take other events. */
export class BatchRejected extends Error {}

/** Rejects unless the receiver accepts them. */
export async function postEvents(
  receiver: EventReceiver,
  target: string,
  events: readonly CloudEvent[],
): Promise<void> {
  const [, path = '', query = ''] = /^([^?]*)(.*)$/.exec(target) ?? [];
  const exchange = new Exchange(NO_CLIENT, 'HTTP/1.1');
  const headers = new HeaderList().add('Content-Type', 'application/cloudevents-batch+json');
  const body = Buffer.from(JSON.stringify(events));
  const request = new Request(exchange, 'POST', authorityOf(receiver), path, query, headers, body);
  // Forwarding reads only the route's timeouts, so this stub is enough.
  request.hop = { route: { timed: false, patient: false }, handoffHeader: '' } as Hop;
  request.signIn = 'detached';
  const timer = setTimeout(() => exchange.end('failed'), PATIENCE_MS).unref();
  try {
    const response = await sendWithCredentials(receiver, request);
    discard(response.body);
    if (!response.cause && REJECTIONS.includes(response.status))
      throw new BatchRejected(`the receiver answered ${response.status}`);
    if (response.status < 200 || response.status > 299)
      throw new Error(
        response.cause ? `the receiver failed: ${response.cause.name}` : `the receiver answered ${response.status}`,
      );
  } finally {
    clearTimeout(timer);
    exchange.end('complete');
  }
}
