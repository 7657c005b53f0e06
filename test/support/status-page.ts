import { startAdmin } from '../../gateway/process/admin/server.ts';
import { snapshot } from '../../gateway/services/telemetry/snapshot.ts';
import { send } from './http.ts';
import { policy } from './manifests.ts';
import { eventually } from './wait.ts';

/** Adds an admin server to a gateway of this process. `poll` does what the page does each second. */
export async function withAdmin(t, served, options) {
  const { gateway } = served;
  const target = {
    healthy: () => true,
    ready: () => gateway.ready,
    configs: () => gateway.configs,
    metrics: async () => [snapshot(gateway.metrics)],
    usage: (query) => gateway.usage(query),
    status: async () => [gateway.status()],
  };
  const admin = await startAdmin('127.0.0.1', 0, target, options);
  t.after(() => admin.close());
  const ask = (path, request) => send(admin.port, path, request);
  const poll = async (filter = '') => JSON.parse((await ask(`/status?${new URLSearchParams({ filter })}`)).text);
  const until = (check, filter) =>
    eventually(async () => {
      const report = await poll(filter);
      return Boolean(check(report)) && report;
    });
  return { ...served, adminPort: admin.port, ask, poll, until };
}

/** On the route `app`. */
export function limit(name, entries, more) {
  return policy('RateLimitDescriptor', name, 'app', { entries, limit: { tokens: 10, resets: 'Month' }, ...more });
}
