// The program of each process that `--workers N` starts.
import type { GatewayConfig, PurgeTarget, UsageQuery } from '../../config.ts';
import { type DataPlane, type DataPlaneOptions, startDataPlane } from '../data-plane.ts';
import { type GatewayUpdates, withChanges } from './changes.ts';
import { Channel, type Pipe } from './channel.ts';

const subscribers = new Map<string, ((message: unknown) => void)[]>();
let plane: DataPlane;
let configs: GatewayConfig[] = [];

const channel: Channel = new Channel(process as Pipe, {
  async start({ options, count }: { options: DataPlaneOptions; count: number }) {
    plane = await startDataPlane(options, {
      count,
      call: (service, message) => channel.call(service, message),
      broadcast: (topic, message) => channel.notify('broadcast', { topic, message }),
      subscribe: (topic, listener) => subscribers.set(topic, [...(subscribers.get(topic) ?? []), listener]),
    });
    return plane.filterNames;
  },
  apply(changes: GatewayUpdates) {
    configs = withChanges(configs, changes);
    return plane.apply(configs);
  },
  broadcast({ topic, message }: { topic: string; message: unknown }) {
    for (const listener of subscribers.get(topic) ?? []) listener(message);
  },
  heartbeat: () => plane.load(),
  warmUp: (milliseconds: number) => plane.warmUp(milliseconds),
  metrics: () => plane.metrics(),
  purge: (target: PurgeTarget) => plane.purge(target),
  usage: (query: UsageQuery) => plane.usage(query),
  status: () => plane.status(),
  close: (grace: number) => plane.close(grace),
});

// Ctrl-C reaches the whole process group, but the order of a shutdown is the primary's.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => {});
channel.notify('loaded', undefined);
