import type { ClientRequest } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { GatewayConfig, UsageQuery, UsageReport } from '../../config.ts';
import { messageOf } from '../../engine/error-message.ts';
import { emptyConfig } from '../../services/config-changes.ts';
import { log, throttledWarning } from '../../services/log.ts';
import type { PlaneLoad } from '../data-plane.ts';
import { callOperator, type OperatorAddress, pauseAfter } from './connection.ts';
import { linesOf } from './lines.ts';
import type {
  Acknowledgement,
  ConfigUpdate,
  CutReport,
  LoadReport,
  RedisReport,
  UsageAnswer,
  UsageQuestion,
} from './protocol.ts';
import { applyUpdate } from './update.ts';

const MAX_REFUSAL = 1000;
const LAST_REPORT_MS = 2000;

/** Follows one Gateway's config, reconnecting for ever. While the operator is away the last config stays in force. */
export class ConfigStream {
  readonly #operator: OperatorAddress;
  readonly #apply: (config: GatewayConfig) => Promise<void>;
  readonly #usage: (query: UsageQuery) => Promise<UsageReport>;
  readonly #load: () => PlaneLoad;
  readonly #stopping = new AbortController();
  readonly #warn = throttledWarning('The config stream is down; the last config stays in force');
  #received: GatewayConfig;
  #failures = 0;
  #refused = 0;
  #redisFault: string | undefined;
  /** The open stream. */
  #reportTo: ClientRequest | undefined;

  /** `apply` refuses a config by rejecting. */
  constructor(
    operator: OperatorAddress,
    apply: (config: GatewayConfig) => Promise<void>,
    usage: (query: UsageQuery) => Promise<UsageReport>,
    load: () => PlaneLoad,
  ) {
    this.#load = load;
    this.#usage = usage;
    this.#operator = operator;
    this.#apply = apply;
    this.#received = emptyConfig(operator.gateway);
    void this.#run(this.#stopping.signal);
  }

  /** Reports how many requests the shutdown `cut` to the operator, as nothing will scrape this pod again. */
  async stop(cut = 0): Promise<void> {
    const stream = this.#reportTo;
    if (cut > 0 && stream !== undefined) {
      stream.write(`${JSON.stringify({ cut } satisfies CutReport)}\n`);
      await Promise.race([new Promise((resolve) => stream.once('close', resolve)), sleep(LAST_REPORT_MS)]);
    }
    this.#stopping.abort();
  }

  /** Tells this operator, and each later one, what is wrong with the pod's Redis. */
  reportRedis(fault: string | undefined): void {
    this.#redisFault = fault;
    const report: RedisReport = { redisFault: fault?.slice(0, MAX_REFUSAL) ?? null };
    this.#reportTo?.write(`${JSON.stringify(report)}\n`);
  }

  async #run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      try {
        await this.#follow(signal);
      } catch (error) {
        if (!signal.aborted) this.#warn({ error: (error as Error).message });
      }
      await pauseAfter(this.#failures++, signal);
    }
  }

  async #follow(signal: AbortSignal): Promise<void> {
    const { request, response } = await callOperator(this.#operator, 'POST', 'config', signal);
    this.#reportTo = request;
    if (this.#redisFault !== undefined) this.reportRedis(this.#redisFault);
    let first = true;
    try {
      for await (const line of linesOf(response)) {
        if (line === '') {
          request.write(`${JSON.stringify(this.#loadReport())}\n`);
          continue;
        }
        const update: ConfigUpdate | UsageQuestion = JSON.parse(line);
        if ('question' in update) {
          void this.#answer(update).then((answer) => request.destroyed || request.write(`${JSON.stringify(answer)}\n`));
          continue;
        }
        if (first) log.info({ gateway: this.#operator.gateway }, 'Following the config stream');
        this.#received = applyUpdate(this.#received, update, first);
        first = false;
        this.#failures = 0;
        request.write(`${JSON.stringify(await this.#offer(update.version))}\n`);
      }
    } finally {
      this.#reportTo = undefined;
      request.destroy();
    }
  }

  #loadReport(): LoadReport {
    const { fullness, refused, inFlight } = this.#load();
    const refusing = refused > this.#refused;
    this.#refused = refused;
    return { load: { fullness, refusing, inFlight } };
  }

  async #answer({ question, usage }: UsageQuestion): Promise<UsageAnswer> {
    try {
      return { question, report: await this.#usage(usage) };
    } catch (error) {
      const { name, message } = error as Error;
      return { question, error: message.slice(0, MAX_REFUSAL), badQuestion: name === 'UsageError' };
    }
  }

  async #offer(version: number): Promise<Acknowledgement> {
    try {
      await this.#apply(this.#received);
      return { version };
    } catch (error) {
      const refusal = messageOf(error).slice(0, MAX_REFUSAL);
      log.error({ version, refusal }, 'A config was refused; the last good one stays in force');
      return { version, refusal };
    }
  }
}
