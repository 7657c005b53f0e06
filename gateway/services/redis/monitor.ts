import type { GatewayConfig } from '../../config.ts';
import { log } from '../log.ts';
import { checkServers, type RedisUrls } from './check.ts';
import { usesOf } from './uses.ts';

const INTERVALS = { sound: 30_000, faulty: 3000 };

/** Keeps checking a pod's Redis servers, since a fault can appear or be fixed while the pod serves. */
export class RedisMonitor {
  readonly #urls: RedisUrls;
  readonly #onChange: (fault: string | undefined) => void;
  #configs: readonly GatewayConfig[] = [];
  #fault: string | undefined;
  #started = false;

  constructor(urls: RedisUrls, onChange: (fault: string | undefined) => void) {
    this.#urls = urls;
    this.#onChange = onChange;
  }

  /** The first call starts the checks, as the config tells what the servers must allow. */
  configure(configs: readonly GatewayConfig[]): void {
    this.#configs = configs;
    if (!this.#started) void this.#check();
    this.#started = true;
  }

  async #check(): Promise<void> {
    const faults = await checkServers(this.#urls, usesOf(this.#configs));
    const fault = faults.map(({ message }) => message).join('; ') || undefined;
    if (fault !== this.#fault) {
      if (fault === undefined) log.info('Redis passes its checks again');
      else log.error({ fault }, 'Redis failed a check');
      this.#fault = fault;
      this.#onChange(fault);
    }
    setTimeout(() => this.#check(), fault === undefined ? INTERVALS.sound : INTERVALS.faulty).unref();
  }
}
