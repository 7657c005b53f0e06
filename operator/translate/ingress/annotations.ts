import { type FieldPath, quote } from '../../api/schema.ts';
import type { Finding } from '../conditions.ts';
import { type ResourceEntry, text } from '../entry.ts';

export const NGINX = 'nginx.ingress.kubernetes.io/';

/** What is wrong with one Ingress, and where Hopgate behaves differently from ingress-nginx. */
export class IngressFindings {
  readonly findings: Finding[] = [];
  /** Shown only by `hopgate convert`. */
  readonly notes: Finding[] = [];
  isClosed = false;

  /** Makes all of the Ingress's paths fail closed, with 500. */
  close(field: FieldPath, message: string): undefined {
    this.isClosed = true;
    this.findings.push({
      field,
      reason: 'PathsClosed',
      message: `${message}. Until then the Ingress's paths answer 500`,
    });
  }

  warn(field: FieldPath, message: string, reason = 'Differs'): undefined {
    this.findings.push({ field, reason, message, warning: true });
  }

  note(field: FieldPath, message: string): void {
    this.notes.push({ field, reason: 'Differs', message, warning: true });
  }
}

/** ingress-nginx's annotations on one Ingress, by their names without the prefix. It records which have been read. */
export class Annotations {
  readonly #all: Record<string, unknown>;
  readonly #read = new Set<string>();
  readonly #verdict: IngressFindings;

  constructor({ annotations }: ResourceEntry, verdict = new IngressFindings()) {
    this.#all = annotations;
    this.#verdict = verdict;
  }

  /** An empty one counts as unset. */
  get(name: string): string | undefined {
    this.#read.add(NGINX + name);
    return text(this.#all[NGINX + name])?.trim() || undefined;
  }

  list(name: string): string[] {
    return this.get(name)?.match(/[^\s,]+/g) ?? [];
  }

  /** In the spellings of Go's `ParseBool`. */
  flag(name: string, fallback = false): boolean {
    const value = this.matching(name, /^(1|t|true|0|f|false)$/i, 'true or false');
    return value === undefined ? fallback : /^[1t]/i.test(value);
  }

  number(name: string): number | undefined {
    const value = this.matching(name, /^\d{1,9}$/, 'a whole number');
    return value === undefined ? undefined : Number(value);
  }

  /** 0 where it is unset. */
  seconds(name: string): number {
    return Number.parseInt(this.matching(name, /^\d{1,9}s?$/, 'seconds') ?? '0', 10);
  }

  /** As in ingress-nginx, a malformed value is ignored and the default applies. */
  matching(name: string, form: RegExp, wanted: string): string | undefined {
    const value = this.get(name);
    if (value === undefined || form.test(value)) return value;
    return this.warn(name, `must be ${wanted}, not ${quote(value)}, and is ignored`);
  }

  close(name: string, message: string): undefined {
    return this.#verdict.close(fieldOf(name), message);
  }

  warn(name: string, message: string): undefined {
    return this.#verdict.warn(fieldOf(name), message);
  }

  note(name: string, message: string): void {
    this.#verdict.note(fieldOf(name), message);
  }

  /** The annotations that conversion has not read, by their full names. */
  get unread(): [key: string, value: string][] {
    const rest = Object.entries(this.#all).filter(([key]) => !this.#read.has(key));
    return rest.map(([key, value]) => [key, text(value)?.trim() ?? '']);
  }
}

function fieldOf(name: string): FieldPath {
  return ['metadata', 'annotations', NGINX + name];
}
