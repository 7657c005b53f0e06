import { channel } from 'node:diagnostics_channel';

/** An error that nobody expected, and that no client is told of. */
export interface UnexpectedError {
  err: unknown;
  message: string;
}

/** The engine has no log of its own. The process's log subscribes here. */
export const faults = channel('hopgate:fault');

export function reportFault(err: unknown, message: string): void {
  faults.publish({ err, message } satisfies UnexpectedError);
}
