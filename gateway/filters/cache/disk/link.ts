import { join } from 'node:path';
import type { WorkerLink } from '../../../services/services.ts';
import { DIRECTORY } from './format.ts';
import { type DiskOptions, Keeper } from './keeper.ts';
import { DiskThread } from './thread.ts';

export const DISK_TIMEOUT_MS = 1000;
const SERVICE = 'disk';

type Method = Exclude<keyof Keeper, 'close'>;

/** Calls the pod's keeper, in this process or in the primary. */
export type AskKeeper = <Name extends Method>(
  method: Name,
  ...argument: Parameters<Keeper[Name]>
) => Promise<Awaited<ReturnType<Keeper[Name]>>>;

interface Call {
  method: Method;
  argument: unknown;
}

async function answer(keeper: Keeper, { method, argument }: Call): Promise<unknown> {
  return keeper[method](argument as never);
}

/** For the primary process, whose workers call it by the name `disk`. */
export function diskService(options: DiskOptions): (call: Call) => Promise<unknown> {
  const directory = join(options.path, DIRECTORY);
  const keeper = new Keeper(options, new DiskThread({ directory, timeout: DISK_TIMEOUT_MS, slots: 0, slotBytes: 0 }));
  return (call) => answer(keeper, call);
}

export function linkKeeper(
  options: DiskOptions,
  writer: DiskThread,
  workers: WorkerLink | undefined,
): { ask: AskKeeper; close: () => void } {
  const own = workers === undefined ? new Keeper(options, writer) : undefined;
  const ask = (method: Method, argument?: unknown): unknown =>
    own === undefined ? workers?.call(SERVICE, { method, argument }) : answer(own, { method, argument });
  return { ask: ask as AskKeeper, close: () => own?.close() };
}
