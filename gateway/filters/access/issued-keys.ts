/**
 * Checks issued API keys. A key is looked up in Redis on first use, and cached until its account changes, which each
 * process polls for once a second. So a key in use costs Redis nothing, and keeps working through an outage.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import type { GatewayConfig } from '../../config.ts';
import { type Identity, newIdentity } from '../../engine/identity.ts';
import {
  digestOf,
  ISSUED_KEY_PREFIX,
  isSigned,
  keyIdOf,
  looksIssued,
  type Signers,
} from '../../services/accounts/key.ts';
import { AccountStore, type NamedAccount, POLL_MS } from '../../services/accounts/store.ts';
import { throttledWarning } from '../../services/log.ts';
import { connectRedis, type RedisClient, reasonOf, whenReady } from '../../services/redis/connect.ts';
import type { AccessRefusal } from './refusals.ts';

/** How long a request waits for Redis to confirm a key that was valid when last looked up. */
const RECHECK_MS = 250;
/** For all namespaces together: about 130,000 keys with a few short claims each. */
const MAX_BYTES = 64 * 2 ** 20;
const ENTRY_BYTES = 450;

type Found = Identity | AccessRefusal;

/** What Redis said of a key. */
interface Entry {
  namespace: Namespace;
  id: string;
  /** The entry must be rechecked once its namespace's epoch is higher. */
  epoch: number;
  claims: Identity['claims'] | AccessRefusal;
  expires: number | undefined;
  /** One for each policy that has asked. */
  identities: Identity[];
}

interface Namespace {
  store: Promise<AccountStore>;
  /** Unset until Redis has answered once. */
  signers: Signers | undefined;
  /** The first poll. */
  starting: Promise<void> | undefined;
  position: string | undefined;
  /** Whether the last poll failed. */
  failing: boolean;
  /** Goes up whenever changes may have been missed. */
  epoch: number;
  /** Goes up whenever changes are seen. */
  changes: number;
  keysById: Map<string, string>;
  lookups: Map<string, Promise<Entry | undefined>>;
}

const warn = throttledWarning('The accounts cannot be read; keys in use stay valid, and others get 503');

export class IssuedKeys {
  #url: string | undefined;
  readonly #now: () => number;
  readonly #namespaces = new Map<string, Namespace>();
  readonly #entries = new LRUCache<string, Entry>({
    maxSize: MAX_BYTES,
    sizeCalculation: ({ claims }) => ENTRY_BYTES + JSON.stringify(claims).length,
    dispose: ({ namespace, id }) => namespace.keysById.delete(id),
  });
  #redis: Promise<RedisClient> | undefined;

  /** Without a Redis, no key is valid. */
  constructor(url: string | undefined, now: () => number) {
    this.#url = url;
    this.#now = now;
  }

  /** Stops following the namespaces whose policies no longer take issued keys. */
  configure(configs: readonly GatewayConfig[]): void {
    if (this.#namespaces.size === 0) return;
    const names = new Set<string>();
    for (const { listeners, routes } of configs) {
      for (const { policies } of [...Object.values(listeners), ...Object.values(routes).flatMap(({ rules }) => rules)])
        for (const policy of policies.access ?? [])
          if ('apiKeys' in policy && policy.apiKeys?.issued) names.add(namespaceOf(policy.id));
    }
    for (const [name, { keysById }] of this.#namespaces) {
      if (names.has(name)) continue;
      this.#namespaces.delete(name);
      for (const key of keysById.values()) this.#entries.delete(key);
    }
  }

  /** Returns a policy's key checker, which gives undefined for a key that the policy's namespace did not issue. */
  checker(policy: string): (key: string) => Found | Promise<Found> | undefined {
    const name = namespaceOf(policy);
    return (key) => {
      if (this.#url === undefined || !key.startsWith(ISSUED_KEY_PREFIX)) return undefined;
      const namespace = this.#namespaces.get(name) ?? this.#follow(name, this.#url);
      const entry = this.#entries.get(key);
      const known = entry?.namespace === namespace ? entry : undefined;
      if (known?.epoch === namespace.epoch) return this.#judge(key, known, policy);
      if (known === undefined && !mayBeIssued(key, namespace)) return undefined;
      return this.#find(key, namespace, known).then((found) =>
        typeof found === 'string' ? found : this.#judge(key, found, policy),
      );
    };
  }

  close(): void {
    this.#url = undefined;
    this.#namespaces.clear();
    this.#redis?.then((redis) => redis.disconnect()).catch(() => {});
  }

  #judge(key: string, { namespace, claims, expires, identities }: Entry, policy: string): Found {
    if (expires !== undefined && expires <= this.#now()) return 'api_key_invalid';
    if (typeof claims === 'string') return claims;
    for (const identity of identities) if (identity.policy === policy) return identity;
    let last: Identity;
    // `latest` never waits: a changed account is fetched for the next call. A key that is no longer valid keeps its
    // last claims.
    const identity = newIdentity(policy, 'api_key', claims, () => {
      const found = this.#namespaces.get(namespaceOf(policy)) === namespace ? this.checker(policy)(key) : undefined;
      if (typeof found === 'object' && !(found instanceof Promise)) last = found;
      return last;
    });
    last = identity;
    identities.push(identity);
    return identity;
  }

  async #find(key: string, namespace: Namespace, doubted: Entry | undefined): Promise<Entry | AccessRefusal> {
    if (doubted !== undefined) {
      const found = await Promise.race([this.#lookUp(key, namespace), sleep(RECHECK_MS, undefined, { ref: false })]);
      // During an outage, a key is rechecked only once for each poll.
      if (namespace.failing) doubted.epoch = namespace.epoch;
      return found ?? doubted;
    }
    await namespace.starting;
    if (namespace.signers === undefined) return 'accounts_unavailable';
    if (!isSigned(key, namespace.signers)) return 'api_key_invalid';
    return (await this.#lookUp(key, namespace)) ?? 'accounts_unavailable';
  }

  /** Undefined where Redis fails. */
  #lookUp(key: string, namespace: Namespace): Promise<Entry | undefined> {
    const { lookups } = namespace;
    const lookup = lookups.get(key) ?? this.#read(key, namespace).finally(() => lookups.delete(key));
    lookups.set(key, lookup);
    return lookup;
  }

  async #read(key: string, namespace: Namespace): Promise<Entry | undefined> {
    const { epoch, changes } = namespace;
    const digest = digestOf(key);
    const id = keyIdOf(digest);
    try {
      const account = await (await namespace.store).findByKey(id);
      // If a change was polled during the lookup, this answer may be stale, so it is marked to be rechecked.
      const entry = { namespace, id, epoch: changes === namespace.changes ? epoch : -1, ...termsOf(account, digest) };
      // A copy, as the key itself may be a slice that keeps the request's whole head alive.
      const copy = Buffer.from(key, 'latin1').toString('latin1');
      this.#entries.set(copy, entry);
      namespace.keysById.set(id, copy);
      return entry;
    } catch (error) {
      warn({ reason: reasonOf(error as Error) });
      return undefined;
    }
  }

  #follow(name: string, url: string): Namespace {
    this.#redis ??= connect(url);
    const namespace: Namespace = {
      store: this.#redis.then((redis) => new AccountStore(redis, name)),
      signers: undefined,
      starting: undefined,
      position: undefined,
      failing: false,
      epoch: 0,
      changes: 0,
      keysById: new Map(),
      lookups: new Map(),
    };
    this.#namespaces.set(name, namespace);
    namespace.starting = this.#poll(namespace);
    void namespace.starting.then(() => this.#keepPolling(name, namespace));
    return namespace;
  }

  async #keepPolling(name: string, namespace: Namespace): Promise<void> {
    for (;;) {
      await sleep(POLL_MS, undefined, { ref: false });
      if (this.#namespaces.get(name) !== namespace) return;
      await this.#poll(namespace);
    }
  }

  async #poll(namespace: Namespace): Promise<void> {
    try {
      const store = await namespace.store;
      const { position, keyIds } = await store.changesSince(namespace.position);
      if (position !== namespace.position) namespace.changes++;
      namespace.position = position;
      if (keyIds === undefined || namespace.failing) namespace.epoch++;
      namespace.failing = false;
      for (const id of keyIds ?? []) this.#entries.delete(namespace.keysById.get(id) ?? '');
      namespace.signers = await store.ensureSigner();
    } catch (error) {
      // Force a recheck of every key: lookups may work while polling fails, and are then the only way to see a
      // revocation.
      namespace.epoch++;
      namespace.failing = true;
      warn({ reason: reasonOf(error as Error) });
    }
  }
}

function namespaceOf(policy: string): string {
  return policy.slice(0, policy.indexOf('/'));
}

function mayBeIssued(key: string, { signers }: Namespace): boolean {
  return looksIssued(key) && (signers === undefined || isSigned(key, signers));
}

function termsOf(account: NamedAccount | undefined, digest: string): Pick<Entry, 'claims' | 'expires' | 'identities'> {
  const key = account?.keys.find((each) => each.digest === digest);
  if (account === undefined || key === undefined)
    return { claims: 'api_key_invalid', expires: undefined, identities: [] };
  const claims = account.suspended ? 'account_suspended' : { ...account.claims, sub: account.name };
  return { claims, expires: key.expires, identities: [] };
}

async function connect(url: string): Promise<RedisClient> {
  const redis = await connectRedis(url);
  // It goes on trying, and its commands fail meanwhile.
  await whenReady(redis).catch(() => {});
  return redis;
}
