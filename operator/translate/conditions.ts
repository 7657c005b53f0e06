import { type FieldPath, fieldName } from '../api/schema.ts';
import type { ResourceEntry } from './entry.ts';

/** Something wrong with a resource: it becomes a status condition and a `Problem`. */
export interface Finding {
  field: FieldPath;
  reason: string;
  message: string;
  /** The resource is served, without something that its author may be counting on. */
  warning?: true;
}

export interface Condition {
  type: string;
  status: 'True' | 'False' | 'Unknown';
  reason: string;
  message: string;
  observedGeneration: number;
}

/** What translation says of one resource. */
export interface ResourceReport {
  status?: Record<string, unknown>;
  findings: Finding[];
}

/** Either what was asked for, or why there is none. */
export type Resolved<Value> = { value: Value; finding?: undefined } | { value?: undefined; finding: Finding };

export function failure(field: FieldPath, reason: string, message: string): { finding: Finding } {
  return { finding: { field, reason, message } };
}

const MAX_NAMED = 5;

export function summary(findings: readonly { field: FieldPath; message: string }[]): string {
  const named = findings
    .slice(0, MAX_NAMED)
    .map(({ field, message }) => (field.length > 0 ? `${fieldName(field)}: ${message}` : message));
  if (findings.length > MAX_NAMED) named.push(`and ${findings.length - MAX_NAMED} more`);
  return named.join('; ');
}

/** A resource's schema faults, under the reason that its kind uses for them. */
export function faultsOf(entry: ResourceEntry, reason: string): Finding[] {
  return entry.faults.map(({ field, message }) => ({ field, reason, message }));
}

export function condition(
  entry: ResourceEntry,
  type: string,
  holds: boolean,
  reason: string,
  message: string,
): Condition {
  return { type, status: holds ? 'True' : 'False', reason, message, observedGeneration: entry.generation };
}

/** The condition is present only if some option is ignored. */
export function ignoredOptions(entry: ResourceEntry, ignored: readonly Finding[]): Condition[] {
  return ignored.length > 0
    ? [condition(entry, 'hopgate.io/IgnoredOptions', true, 'IgnoredOption', summary(ignored))]
    : [];
}

const WHEN_TRUE = {
  Accepted: 'Accepted by Hopgate',
  ResolvedRefs: 'All references are resolved',
  Programmed: 'Ready for traffic',
};

/** A condition that is True if there are no findings. Otherwise the first finding gives the reason. */
export function trueUnless(
  entry: ResourceEntry,
  type: keyof typeof WHEN_TRUE,
  findings: readonly Finding[],
): Condition {
  const [first] = findings;
  return condition(entry, type, !first, first?.reason ?? type, first ? summary(findings) : WHEN_TRUE[type]);
}
