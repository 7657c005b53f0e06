import { join } from 'node:path';
import type { WorkerLink } from '../../../services/services.ts';
import { DIRECTORY } from './format.ts';
import { DiskManager, type DiskOptions } from './manager.ts';
import { DiskThread } from './thread.ts';

export const DISK_TIMEOUT_MS = 1000;
const SERVICE = 'disk';

type Method = Exclude<keyof DiskManager, 'close'>;

/** Calls the pod's manager, in this process or in the primary. */
export type AskManager = <Name extends Method>(
  method: Name,
  ...argument: Parameters<DiskManager[Name]>
) => Promise<Awaited<ReturnType<DiskManager[Name]>>>;

interface Call {
  method: Method;
  argument: unknown;
}

async function answer(manager: DiskManager, { method, argument }: Call): Promise<unknown> {
  return manager[method](argument as never);
}

/** For the primary process, whose workers call it by the name `disk`. */
export function diskService(options: DiskOptions): (call: Call) => Promise<unknown> {
  const directory = join(options.path, DIRECTORY);
  const manager = new DiskManager(
    options,
    new DiskThread({ directory, timeout: DISK_TIMEOUT_MS, slots: 0, slotBytes: 0 }),
  );
  return (call) => answer(manager, call);
}

export function linkManager(
  options: DiskOptions,
  writer: DiskThread,
  workers: WorkerLink | undefined,
): { ask: AskManager; close: () => void } {
  const own = workers === undefined ? new DiskManager(options, writer) : undefined;
  const ask = (method: Method, argument?: unknown): unknown =>
    own === undefined ? workers?.call(SERVICE, { method, argument }) : answer(own, { method, argument });
  return { ask: ask as AskManager, close: () => own?.close() };
}
