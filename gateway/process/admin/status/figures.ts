import { keys, type LiveStatus, type Measure } from '../../../services/telemetry/recorder/live-status.ts';
import type { Traffic } from './report.ts';

/** The rates and levels of all workers, added up. */
export class Figures {
  readonly #sums = new Map<string, number>();

  constructor(workers: readonly LiveStatus[]) {
    for (const figures of workers.flatMap(({ rates, levels }) => [rates, levels])) {
      for (const [key, value] of figures) this.#sums.set(key, (this.#sums.get(key) ?? 0) + value);
    }
  }

  of(subject: string, measure: Measure): number {
    return this.#sums.get(keys.measure(subject, measure)) ?? 0;
  }

  traffic(...subjects: string[]): Traffic {
    const total = (measure: Measure): number => sum(subjects.map((subject) => this.of(subject, measure)));
    return { requests: total('requests'), clientErrors: total('4xx'), serverErrors: total('5xx') };
  }
}

export function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}
