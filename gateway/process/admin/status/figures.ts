import { type LiveStatus, type Measure, splitMeasure } from '../../../services/telemetry/recorder/live-status.ts';
import type { Traffic } from './report.ts';

/** The rates and levels of all workers, added up. */
export class Figures {
  /** By subject, so that passing over one of thousands of idle routes takes a single look-up. */
  readonly #sums = new Map<string, Partial<Record<Measure, number>>>();

  constructor(workers: readonly LiveStatus[]) {
    for (const figures of workers.flatMap(({ rates, levels }) => [rates, levels])) {
      for (const [key, value] of figures) {
        const [measure, subject] = splitMeasure(key);
        const sums = this.#sums.get(subject) ?? {};
        sums[measure] = (sums[measure] ?? 0) + value;
        this.#sums.set(subject, sums);
      }
    }
  }

  isIdle(subjects: readonly string[]): boolean {
    return !subjects.some((subject) => this.#sums.has(subject));
  }

  of(subject: string, measure: Measure): number {
    return this.#sums.get(subject)?.[measure] ?? 0;
  }

  total(subjects: readonly string[], measure: Measure): number {
    return subjects.reduce((total, subject) => total + this.of(subject, measure), 0);
  }

  traffic(subjects: readonly string[]): Traffic {
    const total = (measure: Measure): number => this.total(subjects, measure);
    return { requests: total('requests'), clientErrors: total('4xx'), serverErrors: total('5xx') };
  }
}

export function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}
