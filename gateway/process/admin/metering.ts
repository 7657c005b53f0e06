// The metering API as an admin server serves it.
import { hash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage, RequestListener } from 'node:http';
import { findPolicy } from '../../filters/rate-limit/usage.ts';
import { MeteringError, meteringApi, type Permission, RedisConnection } from '../../metering-api/index.ts';
import { refuseBrowsers, refuseNames, refuseRebinding, refuseRemotePeers } from './guards.ts';
import type { AdminTarget } from './target.ts';

export interface MeteringOptions {
  /** For a pod, whose port the whole cluster can reach: `/config`, `/cache/purge` and balances are for loopback peers. */
  localOnly?: boolean | undefined;
  redis?: string | undefined;
  /** What callers must send as a bearer token. Without one, they must be on loopback. */
  token?: string | undefined;
}

const NO_REDIS = 'Accounts, keys, credit and the ledger are kept in Redis: start hopgate run with --redis';

export interface Metering {
  serve: RequestListener;
  close(): void;
}

export function adminMetering(target: AdminTarget, options: MeteringOptions): Metering {
  const redis = options.redis ? new RedisConnection(options.redis) : undefined;
  const serve = meteringApi({
    authorize: async (permission, request) => authorize(permission, request, options),
    policy: (id) => findPolicy(id, target.configs()),
    usage: async (query) => ({ buckets: (await target.usage(query)).buckets, failures: [] }),
    withRedis: (_scope, use) => redis?.use(use) ?? Promise.reject(new MeteringError(422, NO_REDIS)),
  });
  return { serve, close: () => redis?.close() };
}

function authorize(permission: Permission, request: IncomingMessage, { localOnly, token }: MeteringOptions): void {
  const forbidden = (localOnly && refuseRemotePeers(request)) || refuseBrowsers(request) || refuseRebinding(request);
  if (forbidden) throw new MeteringError(403, forbidden);
  // `/usage` already gives the same callers this access.
  if (permission.resource === 'balances' && permission.subresource !== 'credit') return;
  // A pod's Redis has the accounts of other namespaces too, and only the cluster knows who may see which.
  if (localOnly) throw new MeteringError(403, 'A pod serves only balances. Go through the cluster: leave out --admin');
  if (token) {
    const digests = [request.headers.authorization ?? '', `Bearer ${token}`].map((text) =>
      hash('sha256', text, 'buffer'),
    );
    if (!timingSafeEqual(...(digests as [Buffer, Buffer])))
      throw new MeteringError(403, "Send the server's HOPGATE_ADMIN_TOKEN as a bearer token");
  } else if (refuseRemotePeers(request)) {
    throw new MeteringError(403, 'This answers only on loopback, unless the server has a HOPGATE_ADMIN_TOKEN');
  } else {
    // Whatever the User-Agent, which the Fetch standard lets a page's script choose.
    const named = refuseNames(request);
    if (named) throw new MeteringError(403, named);
  }
}
