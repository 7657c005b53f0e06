import type { IncomingMessage, ServerResponse } from 'node:http';
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import type { UsageQuery } from '../../gateway/config.ts';
import type { Acknowledgement, CutReport, PodLoad, RedisReport } from '../../gateway/process/config-stream/protocol.ts';
import { log, messageOf } from '../log.ts';
import { metrics } from '../metrics.ts';
import type { ConfigVersions, Version } from './channel.ts';
import { MAX_ANSWER_LINE, OpenQuestions, type UsageOutcome } from './questions.ts';
import { type PodReport, podLoad } from './reports.ts';

const HEARTBEAT_MS = 3000;
/** A pod answers heartbeats only between updates, so this also drops one that is stuck in an update. */
const SILENCE_MS = 30_000;
/** Reconnecting has the token reviewed again. */
const LONGEST_LIFE_MS = 60 * 60_000;
const MAX_LINE = 8192;

const acknowledgement: z.ZodType<Acknowledgement> = z.object({
  version: z.number(),
  refusal: z.string().max(1000).optional(),
});

const redisReport: z.ZodType<RedisReport> = z.object({ redisFault: z.string().max(1000).nullable() });
const cutReport: z.ZodType<CutReport> = z.object({ cut: z.int32().nonnegative() });

export interface Subscriber {
  gateway: string;
  pod: string;
  request: IncomingMessage;
  response: ServerResponse;
}

/** One pod's stream. At most one update is unanswered, which bounds what a slow pod can make us hold. */
export class Subscription {
  /** Unset until the pod has answered its first update. */
  report: PodReport | undefined;
  /** It changes all the time, so the scaler polls it, and a change does not call `onReport`. */
  load: PodLoad | undefined;
  readonly #channel: ConfigVersions;
  readonly #subscriber: Subscriber;
  readonly #onReport: () => void;
  readonly #questions = new OpenQuestions((line) => this.#subscriber.response.write(line));
  #sent: Version | undefined;
  #answered = true;
  #partialLine = '';
  #redisFault: string | undefined;

  constructor(channel: ConfigVersions, subscriber: Subscriber, onReport: () => void) {
    this.#channel = channel;
    this.#subscriber = subscriber;
    this.#onReport = onReport;
    const { request, response } = subscriber;
    const heartbeat = setInterval(() => {
      response.write('\n');
      // A Redis fault is passed on only at each heartbeat, so that a pod cannot keep the operator busy with reports.
      if (this.report) this.#update(this.report.generation, this.report.refusal);
    }, HEARTBEAT_MS);
    const silence = setTimeout(() => this.close(), SILENCE_MS);
    const life = setTimeout(() => this.close(), LONGEST_LIFE_MS * (0.5 + Math.random() / 2));
    response.on('close', () => {
      for (const timer of [heartbeat, silence, life]) clearTimeout(timer);
      this.#questions.close();
    });
    request.setEncoding('utf8').on('data', (text: string) => {
      silence.refresh();
      this.#read(text);
    });
    request.on('error', () => this.close());
    response.writeHead(200, { 'content-type': 'application/jsonl' });
    this.catchUp();
  }

  get pod(): string {
    return this.#subscriber.pod;
  }

  ask(query: UsageQuery): Promise<UsageOutcome> {
    return this.#questions.ask(query);
  }

  catchUp(): void {
    const { latest } = this.#channel;
    if (!this.#answered || this.#sent?.number === latest.number) return;
    const { response } = this.#subscriber;
    // Corked by hand: left to Node, the write would wait for the next tick, behind the rest of the operator's pass.
    response.cork();
    response.write(this.#channel.updateFrom(this.#sent));
    response.uncork();
    this.#sent = latest;
    this.#answered = false;
    metrics.configUpdates.add(1, { outcome: 'sent' });
  }

  close(): void {
    this.#subscriber.response.destroy();
  }

  #read(text: string): void {
    const lines = (this.#partialLine + text).split('\n');
    this.#partialLine = lines.pop() ?? '';
    try {
      const longest = this.#questions.size > 0 ? MAX_ANSWER_LINE : MAX_LINE;
      if ([...lines, this.#partialLine].some(({ length }) => length > longest))
        throw new Error(`A line is longer than ${longest} characters`);
      for (const line of lines) if (line !== '') this.#receive(JSON.parse(line));
    } catch (error) {
      const { gateway, pod } = this.#subscriber;
      log.warn({ gateway, pod, error: messageOf(error) }, 'A pod broke the config protocol');
      this.close();
    }
  }

  #receive(message: { question?: unknown; redisFault?: unknown; load?: unknown; cut?: unknown } | null): void {
    if (message?.load !== undefined) this.load = podLoad.parse(message.load);
    else if (message?.cut !== undefined) this.#countCuts(cutReport.parse(message));
    else if (message?.redisFault !== undefined) this.#redisFault = redisReport.parse(message).redisFault ?? undefined;
    else if (message?.question === undefined) this.#acknowledge(acknowledgement.parse(message));
    else this.#questions.receive(message);
  }

  #countCuts({ cut }: CutReport): void {
    const { gateway, pod, response } = this.#subscriber;
    if (response.destroyed) return;
    metrics.shutdownCuts.add(cut);
    log.warn({ gateway, pod, cut }, 'A pod that left has cut requests and streams that outlasted its shutdownGrace');
    this.close();
  }

  #acknowledge({ version, refusal }: Acknowledgement): void {
    if (this.#answered || version !== this.#sent?.number) throw new Error(`Version ${version} awaited no answer`);
    const { generation } = this.#sent;
    metrics.configUpdates.add(1, { outcome: refusal === undefined ? 'accepted' : 'refused' });
    this.#answered = true;
    this.catchUp();
    this.#update(generation, refusal);
  }

  #update(generation: number, refusal: string | undefined): void {
    const { gateway, pod } = this.#subscriber;
    const report = { gateway, pod, generation, refusal, ...(this.#redisFault && { redisFault: this.#redisFault }) };
    if (isDeepStrictEqual(report, this.report)) return;
    this.report = report;
    this.#onReport();
  }
}
