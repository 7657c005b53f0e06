// How a pod's ephemeral storage is divided between the disk cache and all else.
import { parseQuantity } from '../api/units.ts';
import type { GatewayParameters } from './parameters.ts';

const MIB = 2 ** 20;
const DEFAULT_SIZE = '10Gi';
/** What a file system adds to the cache's bytes: a share of them, and a fixed amount. */
const OVERHEAD_FACTOR = 1.1;
const OVERHEAD_MIB = 64;
/** The container's logs count against its limit too. By default the kubelet keeps 50 MiB of them. */
const LOGS_MIB = 128;

export interface CacheDisk {
  /** For `--cache-disk-size`. */
  size: string;
  /** For the emptyDir. */
  sizeLimit: string;
}

/** The kubelet evicts a pod that outgrows its volume or its limit, so the cache is sized to fit both. Unset: none. */
export function cacheDiskOf({ cacheDisk = DEFAULT_SIZE, resources }: GatewayParameters): CacheDisk | undefined {
  const limit = resources.limits?.['ephemeral-storage'];
  const limitMib = limit === undefined ? Number.POSITIVE_INFINITY : (parseQuantity(limit) ?? 0) / MIB;
  const room = Math.floor((limitMib - LOGS_MIB - OVERHEAD_MIB) / OVERHEAD_FACTOR);
  const wanted = (parseQuantity(cacheDisk) ?? 0) / MIB;
  const mib = Math.min(wanted, room);
  if (mib <= 0) return undefined;
  const sizeLimit = `${Math.ceil(mib * OVERHEAD_FACTOR) + OVERHEAD_MIB}Mi`;
  return { size: wanted <= room ? String(cacheDisk) : `${room}Mi`, sizeLimit };
}
