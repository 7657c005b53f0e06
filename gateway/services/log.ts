import { type Logger, pino } from 'pino';
import { faults, type UnexpectedError } from '../engine/faults.ts';

/** The process's own messages, as JSON lines on standard error. Standard output is the access log's. */
export const log: Logger = pino(
  { level: process.env.HOPGATE_LOG_LEVEL ?? 'info', base: null, formatters: { level: (level) => ({ level }) } },
  process.stderr,
);

faults.subscribe((fault) => log.error({ err: (fault as UnexpectedError).err }, (fault as UnexpectedError).message));

const QUIET_MS = 10_000;

/** A warning that traffic can set off. It is written at most once in ten seconds, with the count of those left out. */
export function throttledWarning(message: string): (fields: Record<string, unknown>) => void {
  let quietUntil = 0;
  let suppressed = 0;
  return (fields) => {
    const now = performance.now();
    if (now < quietUntil) {
      suppressed++;
      return;
    }
    log.warn({ ...fields, suppressed }, message);
    quietUntil = now + QUIET_MS;
    suppressed = 0;
  };
}
