import type { AccessPolicy, GatewayConfig, ListenerConfig } from '../../config.ts';
import type { Filter } from '../../engine/filter.ts';
import type { Request, Response } from '../../engine/message.ts';
import type { Services } from '../../services/services.ts';
import { deniedBy, listsOf } from './addresses.ts';
import { compileAuthentication } from './authenticate.ts';
import { Decisions } from './decisions.ts';
import { accessFilter } from './filter.ts';
import { KeySources } from './jwt/key-sources.ts';
import { refusalReply } from './refusals.ts';

/** A process's access control. What it has fetched from issuers outlasts every config. */
export class Access {
  readonly #decisions: Decisions;
  readonly #sources: KeySources;
  readonly #now: () => number;
  readonly #filters = new WeakMap<AccessPolicy | ListenerConfig, Filter>();

  constructor(services: Pick<Services, 'metrics' | 'now'>) {
    this.#decisions = new Decisions(services.metrics);
    this.#sources = new KeySources(services);
    this.#now = services.now;
  }

  configure(configs: readonly GatewayConfig[]): void {
    this.#sources.configure(configs);
  }

  /** Throws where the policy cannot be served as written. */
  filter(policy: AccessPolicy): Filter {
    const filter =
      this.#filters.get(policy) ??
      accessFilter(policy, compileAuthentication(policy, this.#sources, this.#now), this.#decisions);
    this.#filters.set(policy, filter);
    return filter;
  }

  /** The listener's address lists, which no route's policy can lift. */
  addressFilter(listener: ListenerConfig): Filter {
    const filter: Filter =
      this.#filters.get(listener) ?? ((request, next) => this.checkAddress(request, listener) ?? next(request));
    this.#filters.set(listener, filter);
    return filter;
  }

  /** The reply, where the listener's lists keep the client out. */
  checkAddress(request: Request, listener: ListenerConfig | undefined): Response | undefined {
    const policy = deniedBy(listsOf(listener), request.exchange.clientAddress);
    if (policy === undefined) return undefined;
    this.#decisions.record(request, policy, 'address_denied');
    return refusalReply('address_denied');
  }

  /** Counts a connection to a TLS or TCP listener that the policy's lists kept out. */
  countDenial(policy: string): void {
    this.#decisions.count(policy, 'address_denied');
  }

  close(): void {
    this.#sources.close();
  }
}
