import { DiagLogLevel, diag } from '@opentelemetry/api';
import { throttledWarning } from '../../log.ts';

const MAX_KINDS = 32;
const MAX_DETAIL = 1000;

/** By the SDK's first words, so that a frequent warning does not hide a rare one. Further kinds share the last. */
const warnings = new Map<string, ReturnType<typeof throttledWarning>>();

function warn(message: string, ...more: unknown[]): void {
  const kind = warnings.has(message) || warnings.size < MAX_KINDS ? message : '';
  const write = warnings.get(kind) ?? throttledWarning('The OpenTelemetry SDK has a warning');
  warnings.set(kind, write);
  // Anything else may be the bytes of a collector's reply.
  const parts = [message, ...more].filter((part) => typeof part === 'string' || part instanceof Error);
  write({ detail: parts.join(' ').slice(0, MAX_DETAIL) });
}

/** Without a logger, the SDK says nothing of a setting that it ignores or of a collector's complaint. */
export function logSdkWarnings(): void {
  const ignore = (): void => {};
  diag.setLogger(
    { error: warn, warn, info: ignore, debug: ignore, verbose: ignore },
    { logLevel: DiagLogLevel.WARN, suppressOverrideMessage: true },
  );
}
