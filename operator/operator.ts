import { once, setMaxListeners } from 'node:events';
import type { Server } from 'node:http';
import express from 'express';
import { KubeClient } from './kube/client.ts';
import { Informer } from './kube/informer.ts';
import { kindNamed, OWNED_KINDS, translatedKinds } from './kube/kinds.ts';
import { Election } from './kube/lease.ts';
import { WorkQueue } from './kube/queue.ts';
import { reviewToken } from './kube/token-review.ts';
import { log } from './log.ts';
import { serveMetering } from './metering/server.ts';
import type { AskPods } from './metering/usage.ts';
import { metrics, serveMetrics } from './metrics.ts';
import { askReplica, replicaAddresses } from './publish/replicas.ts';
import { relayReports } from './publish/reports.ts';
import { createConfigServer } from './publish/server.ts';
import { Reconciler } from './reconciler.ts';
import type { Settings } from './settings.ts';

const TICK_MS = 3000;

export interface OperatorOptions {
  settings: Settings;
  /** This replica. Both go into the Lease, which is how the other replicas find the leader. */
  podName: string;
  podAddress: string;
  configPort: number;
  meteringPort: number;
  adminPort: number;
}

/** Runs one replica until the signal. */
export async function runOperator(options: OperatorOptions, signal: AbortSignal): Promise<void> {
  const { settings, configPort } = options;
  const kinds = new Set([...translatedKinds(settings.ingress !== undefined), ...OWNED_KINDS]);
  setMaxListeners(2 * kinds.size + 4, signal);
  const client = new KubeClient();
  const identity = `${options.podName}@${options.podAddress}`;
  const { tls, host, tokenFile } = settings;
  const replicas = { authority: tls.authority, servername: host, port: configPort, tokenFile };

  const election: Election = new Election(client, {
    namespace: settings.namespace,
    name: settings.lease,
    identity,
    onElected() {
      log.info('Leading');
      reconciler.takeOver();
    },
  });
  const relay = new WorkQueue('Reporting to the leader', 1, async () => {
    const leader = election.holder === identity ? undefined : election.holder?.split('@')[1];
    if (leader === undefined || signal.aborted) return;
    await relayReports(leader, reconciler.publisher.reports(), replicas);
  });
  const reconciler: Reconciler = new Reconciler({
    client,
    settings,
    isLeader: () => election.leading,
    onReport: () => relay.add('reports'),
  });
  const configServer = createConfigServer({
    tls: { cert: settings.tls.cert, key: settings.tls.key },
    self: settings,
    publisher: reconciler.publisher,
    review: (token) => reviewToken(client, token),
    bootstrap: (gateway) => reconciler.fleet.plan(gateway)?.bootstrap,
    onPeerReports(peer, reports) {
      if (reconciler.peers.receive(peer, reports, performance.now())) reconciler.lookAtPods();
    },
  });
  const askPods: AskPods = async (question) => {
    const others = replicaAddresses(reconciler.store, settings).filter((address) => address !== options.podAddress);
    const asking = [
      reconciler.publisher.ask(question),
      ...others.map((other) => askReplica(other, question, replicas)),
    ];
    return (await Promise.all(asking)).flat();
  };

  const adminServer = await listenForProbes(options.adminPort, () => configServer.listening);
  const informers = new Map<string, Informer>();
  for (const kind of kinds) {
    const sink = kindNamed(kind).onlyReferred ? reconciler.referents : reconciler.store;
    const onApiVersion = (apiVersion: string): void => reconciler.crds.noteVersion(kind, apiVersion);
    informers.set(kind, new Informer(client, sink, kind, onApiVersion));
  }
  const synced = [...informers.values()].map((informer) => informer.start(signal));
  const crdsSeen = reconciler.crds.start(signal, (kind) => informers.get(kind)?.listAgain());
  const volumeSeen = reconciler.redisVolume?.start(signal);
  const started = Promise.all([...synced, crdsSeen, volumeSeen]).then(() => reconciler.start());
  if (!signal.aborted) await Promise.race([started, once(signal, 'abort')]);
  if (!signal.aborted) {
    await once(configServer.listen(configPort), 'listening');
    log.info('Serving config');
    if (settings.meteringApi) void serveMetering({ settings, reconciler, askPods, port: options.meteringPort }, signal);
    const tick = setInterval(() => {
      metrics.leader.record(Number(election.leading));
      relay.add('reports');
      reconciler.lookAtPods();
      if (election.leading) reconciler.scale();
    }, TICK_MS);
    await election.run(signal);
    clearInterval(tick);
  }
  for (const server of [configServer, adminServer]) server.close().closeAllConnections();
  client.close();
}

async function listenForProbes(port: number, isReady: () => boolean): Promise<Server> {
  const app = express().disable('x-powered-by');
  app.get('/healthz', (_request, response) => response.sendStatus(200));
  app.get('/readyz', (_request, response) => response.sendStatus(isReady() ? 200 : 503));
  app.get('/metrics', serveMetrics);
  const server = app.listen(port);
  await once(server, 'listening');
  return server;
}
