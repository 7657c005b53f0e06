import { z } from 'zod';
import type { UsageQuery, UsageReport } from '../../gateway/config.ts';
import type { UsageAnswer, UsageQuestion } from '../../gateway/process/config-stream/protocol.ts';

const DEADLINE_MS = 10_000;
export const MAX_OPEN_QUESTIONS = 16;
/** A listing of 100 buckets with 16 entries each stays under this. */
export const MAX_ANSWER_LINE = 512 * 1024;

export type UsageOutcome = { report: UsageReport } | { error: string; badQuestion?: boolean };

/** A `hopgate usage` query for all of a Gateway's pods that are connected to one replica. */
export interface PodsQuestion {
  gateway: string;
  usage: UsageQuery;
}

export type PodAnswer = UsageOutcome & { pod: string };

const bucket = z.object({
  key: z.string(),
  entries: z.record(z.string(), z.string().nullable()),
  limit: z.number().nullable(),
  remaining: z.number().nullable(),
  spent: z.number(),
});

const answer: z.ZodType<UsageAnswer> = z.union([
  z.object({ question: z.number(), report: z.object({ shared: z.boolean(), buckets: z.array(bucket) }) }),
  z.object({ question: z.number(), error: z.string().max(1000), badQuestion: z.boolean().optional() }),
]);

/**
 * The `hopgate usage` queries pending at one pod. One that timed out still counts towards the limit, so a stuck pod is
 * sent no more.
 */
export class OpenQuestions {
  readonly #open = new Map<number, (outcome: UsageOutcome) => void>();
  readonly #send: (line: string) => void;
  #count = 0;
  #closed = false;

  constructor(send: (line: string) => void) {
    this.#send = send;
  }

  get size(): number {
    return this.#open.size;
  }

  async ask(usage: UsageQuery): Promise<UsageOutcome> {
    if (this.#closed) return { error: 'The pod has disconnected' };
    if (this.#open.size >= MAX_OPEN_QUESTIONS) return { error: 'The pod has too many questions to answer' };
    const question: UsageQuestion = { question: ++this.#count, usage };
    return new Promise((resolve) => {
      const overdue = setTimeout(() => resolve({ error: 'The pod did not answer in time' }), DEADLINE_MS);
      this.#open.set(question.question, (outcome) => {
        clearTimeout(overdue);
        resolve(outcome);
      });
      this.#send(`${JSON.stringify(question)}\n`);
    });
  }

  /** Throws where the message is no answer to an open question. */
  receive(message: unknown): void {
    const { question, ...outcome } = answer.parse(message);
    const settle = this.#open.get(question);
    if (settle === undefined) throw new Error(`Question ${question} awaited no answer`);
    this.#open.delete(question);
    settle(outcome);
  }

  close(): void {
    this.#closed = true;
    for (const settle of this.#open.values()) settle({ error: 'The pod disconnected before it answered' });
    this.#open.clear();
  }
}
