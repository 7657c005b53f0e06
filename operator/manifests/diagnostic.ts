/** One thing for an author to mend, and where. */
export interface Diagnostic {
  file: string;
  line?: number;
  /** `Kind namespace/name`. */
  resource?: string;
  field?: string;
  /** As in a status condition; `Unreadable` for input that is no resource. */
  reason: string;
  message: string;
  /** The resource works, but part of it has no effect. */
  warning?: true;
}

/** `file:line: field: message (resource)`, on one line whatever the input held. */
export function formatDiagnostic({ file, line, resource, field, message, warning }: Diagnostic): string {
  const parts = [
    line === undefined ? file : `${file}:${line}`,
    ...(warning ? ['warning'] : []),
    ...(field ? [field] : []),
    message,
  ];
  return printable(`${parts.join(': ')}${resource ? ` (${resource})` : ''}`);
}

export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`);
}
