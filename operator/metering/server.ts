import { once } from 'node:events';
import https from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import { GROUP, meteringApi, VERSION } from '../../gateway/metering-api/index.ts';
import { KubeClient } from '../kube/client.ts';
import { pathOf } from '../kube/kinds.ts';
import { log, messageOf } from '../log.ts';
import type { Reconciler } from '../reconciler.ts';
import type { Settings } from '../settings.ts';
import { authorize, type FrontProxy, readFrontProxy } from './front-proxy.ts';
import { Gateways } from './gateways.ts';
import { type AskPods, usageInCluster } from './usage.ts';

const MAX_CONNECTIONS = 1024;
/** The API server's authority can be rotated, and the APIService made anew. */
const REFRESH_MS = 30_000;
const RETRY_MS = 3000;

export interface MeteringServerOptions {
  settings: Settings;
  reconciler: Reconciler;
  askPods: AskPods;
  port: number;
}

/** Serves the metering API to the API server until the signal. A failure here leaves the rest of the operator running. */
export async function serveMetering(options: MeteringServerOptions, signal: AbortSignal): Promise<void> {
  const { settings, reconciler } = options;
  const { cert, key } = settings.tls;
  // A client of its own, so that renewing the Lease never queues behind callers' access reviews.
  const client = new KubeClient();
  const gateways = new Gateways(reconciler, settings);
  let proxy: FrontProxy;
  const api = meteringApi({
    authorize: (permission, request) => authorize(client, proxy, permission, request),
    policy: (id) => gateways.policy(id),
    usage: async (query, gateway) => usageInCluster(query, gateway, gateways, options.askPods),
    withRedis: async (scope, use) => gateways.withRedis(gateways.redisFor(scope), use),
  });
  // Discovery and the OpenAPI document are public, so the client certificate is optional here and required by
  // `authorize`.
  const server = https.createServer({ cert, key, requestCert: true, rejectUnauthorized: false }, api);
  // Longer than the API server keeps an idle connection, so that no call meets one that is closing.
  Object.assign(server, { maxConnections: MAX_CONNECTIONS, keepAliveTimeout: 100_000 });

  while (!signal.aborted) {
    let pause = REFRESH_MS;
    try {
      proxy = await readFrontProxy(client);
      server.setSecureContext({ cert, key, ca: proxy.authority });
      if (!server.listening) await once(server.listen(options.port), 'listening');
      await register(client, settings);
    } catch (error) {
      log.warn({ error: messageOf(error) }, 'The metering API cannot be offered through the API server');
      pause = RETRY_MS;
    }
    await sleep(pause, undefined, { signal }).catch(() => {});
  }
  server.close().closeAllConnections();
  gateways.close();
  client.close();
}

/** The chart makes the APIService, but cannot know the authority of a certificate that is made in the cluster. */
async function register(client: KubeClient, { tls }: Settings): Promise<void> {
  const path = pathOf('APIService', undefined, `${VERSION}.${GROUP}`);
  const caBundle = Buffer.from(tls.authority).toString('base64');
  const service = await client.get<{ spec: { caBundle?: string } }>(path);
  if (service.spec.caBundle !== caBundle) await client.merge(path, { spec: { caBundle } });
}
