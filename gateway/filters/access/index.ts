import type { AccessPolicy, GatewayConfig, Policies } from '../../config.ts';
import type { Filter } from '../../engine/filter.ts';
import type { Request } from '../../engine/request.ts';
import type { Response } from '../../engine/response.ts';
import type { Services } from '../../services/services.ts';
import { deniedBy, listsOf, type PolicyLists } from './addresses.ts';
import { type Authenticate, compileAuthentication } from './authenticate.ts';
import { Passwords } from './basic/passwords.ts';
import { Decisions } from './decisions.ts';
import { accessFilter } from './filter.ts';
import { IssuedKeys } from './issued-keys.ts';
import { KeySources } from './jwt/key-sources.ts';
import { refusalReply } from './refusals.ts';

/** A process's access control. What it has fetched from issuers outlasts every config. */
export class Access {
  readonly #decisions: Decisions;
  readonly #sources: KeySources;
  readonly #issuedKeys: IssuedKeys;
  readonly #now: () => number;
  readonly #filters = new WeakMap<AccessPolicy | readonly PolicyLists[], Filter>();
  /**
   * Keyed by a policy's `apiKeys`, `jwt` or `basicAuth` object, so that the rules which inherit it share one
   * authenticator.
   */
  readonly #authentications = new WeakMap<object, { policy: AccessPolicy; authenticate: Authenticate | undefined }>();
  readonly #passwords: Passwords;

  constructor(services: Pick<Services, 'metrics' | 'now'>, redis?: string) {
    this.#decisions = new Decisions(services.metrics);
    this.#sources = new KeySources(services);
    this.#issuedKeys = new IssuedKeys(redis, services.now);
    this.#now = services.now;
    this.#passwords = new Passwords(services.now);
  }

  configure(configs: readonly GatewayConfig[]): void {
    this.#sources.configure(configs);
    this.#issuedKeys.configure(configs);
  }

  /** Throws where the policy cannot be served as written. */
  filter(policy: AccessPolicy): Filter {
    const filter = this.#filters.get(policy) ?? accessFilter(policy, this.#authentication(policy), this.#decisions);
    this.#filters.set(policy, filter);
    return filter;
  }

  #authentication(policy: AccessPolicy): Authenticate | undefined {
    const part = policy.apiKeys ?? policy.jwt ?? policy.basicAuth;
    if (part === undefined) return undefined;
    const known = this.#authentications.get(part);
    if (known && (['id', 'jwt', 'basicAuth'] as const).every((field) => known.policy[field] === policy[field]))
      return known.authenticate;
    const authenticate = compileAuthentication(policy, this.#sources, this.#issuedKeys, this.#passwords, this.#now);
    this.#authentications.set(part, { policy, authenticate });
    return authenticate;
  }

  /** For the address lists of a listener or of a rule. */
  addressFilter(holder: { policies: Policies }): Filter {
    const lists = listsOf(holder);
    const filter: Filter =
      this.#filters.get(lists) ?? ((request, next) => this.checkAddress(request, holder) ?? next(request));
    this.#filters.set(lists, filter);
    return filter;
  }

  /** The 403 reply, if the address lists deny the client. */
  checkAddress(request: Request, holder: { policies: Policies } | undefined): Response | undefined {
    const policy = deniedBy(listsOf(holder), request.exchange.clientAddress);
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
    this.#passwords.close();
    this.#issuedKeys.close();
  }
}
