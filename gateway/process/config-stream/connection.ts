import { readFile } from 'node:fs/promises';
import type { ClientRequest, IncomingMessage } from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { RELEASE } from './protocol.ts';

/** The operator sends a heartbeat every three seconds. */
const SILENCE_MS = 12_000;
const LONGEST_PAUSE_MS = 2000;

export interface OperatorAddress {
  url: string;
  /** PEM: the only CA that is trusted for this connection. */
  authority: string;
  /** Read afresh for each connection, as the kubelet rotates it. */
  tokenFile: string;
  /** `namespace/name`. */
  gateway: string;
}

export interface OperatorCall {
  /** Still open for a POST. */
  request: ClientRequest;
  response: IncomingMessage;
}

/** Resolves once the operator has answered 200. Each call has its own connection, and so may reach another replica. */
export async function callOperator(
  operator: OperatorAddress,
  method: 'GET' | 'POST',
  resource: string,
  signal?: AbortSignal,
): Promise<OperatorCall> {
  const token = (await readFile(operator.tokenFile, 'utf8')).trim();
  const request = https.request(new URL(`/v${RELEASE}/gateways/${operator.gateway}/${resource}`, operator.url), {
    method,
    signal,
    agent: false,
    ca: operator.authority,
    timeout: SILENCE_MS,
    headers: { authorization: `Bearer ${token}` },
  });
  request.setNoDelay(true);
  request.on('timeout', () => request.destroy(new Error('The operator has gone silent')));
  if (method === 'GET') request.end();
  else request.flushHeaders();
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    request.on('response', resolve).on('error', reject);
  });
  if (response.statusCode === 200) return { request, response };
  const reason = await text(response).finally(() => request.destroy());
  throw new Error(`The operator answered ${response.statusCode}: ${reason.trim()}`);
}

/** Waits longer after each failure, with jitter, as all of an operator's pods lose it at the same moment. */
export async function pauseAfter(failures: number, signal?: AbortSignal): Promise<void> {
  const pause = Math.min(LONGEST_PAUSE_MS, 50 * 2 ** failures) * (0.5 + Math.random() / 2);
  await sleep(pause, undefined, { signal }).catch(() => {});
}
