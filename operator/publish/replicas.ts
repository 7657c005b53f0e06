// Calls from one replica of the operator to another.
import { readFile } from 'node:fs/promises';
import type { IncomingMessage } from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import type { V1EndpointSlice } from '@kubernetes/client-node';
import type { ResourceStore } from '../kube/store.ts';
import { log, messageOf } from '../log.ts';
import type { Settings } from '../settings.ts';
import type { PodAnswer, PodsQuestion } from './questions.ts';

/** Longer than a pod has to answer. */
const USAGE_DEADLINE_MS = 12_000;

export interface ReplicaOptions {
  authority: string;
  /** The name in the replicas' certificate; they are dialled by address. */
  servername: string;
  port: number;
  tokenFile: string;
}

export interface ReplicaCall {
  method: string;
  path: string;
  body: unknown;
  deadlineMs: number;
}

/** Gives the body of its answer. */
export async function callReplica(host: string, call: ReplicaCall, options: ReplicaOptions): Promise<string> {
  const { authority: ca, servername, port, tokenFile } = options;
  const authorization = `Bearer ${(await readFile(tokenFile, 'utf8')).trim()}`;
  const headers = { authorization, 'content-type': 'application/json' };
  const signal = AbortSignal.timeout(call.deadlineMs);
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    https
      .request({ method: call.method, host, port, path: call.path, servername, ca, headers, signal }, resolve)
      .on('error', reject)
      .end(JSON.stringify(call.body));
  });
  const answer = await text(response);
  if ((response.statusCode ?? 0) >= 300) throw new Error(`It answered ${response.statusCode}`);
  return answer;
}

/** A replica that fails contributes no answers. The caller notices that fewer pods answered than are running. */
export async function askReplica(host: string, body: PodsQuestion, options: ReplicaOptions): Promise<PodAnswer[]> {
  const call = { method: 'POST', path: '/v1/usage', body, deadlineMs: USAGE_DEADLINE_MS };
  try {
    return JSON.parse(await callReplica(host, call, options));
  } catch (error) {
    log.warn(
      { replica: host, error: messageOf(error) },
      "Another replica's pods could not be asked for their balances",
    );
    return [];
  }
}

/** The addresses behind the operator's own Service. */
export function replicaAddresses(store: ResourceStore, { host, namespace }: Settings): string[] {
  const service = host.split('.')[0];
  const slices = (store.list('EndpointSlice') as unknown as V1EndpointSlice[]).filter(
    ({ metadata }) => metadata?.namespace === namespace && metadata.labels?.['kubernetes.io/service-name'] === service,
  );
  const endpoints = slices.flatMap((slice) => slice.endpoints ?? []);
  return endpoints.flatMap(({ addresses, conditions }) => (conditions?.serving === false ? [] : addresses.slice(0, 1)));
}
