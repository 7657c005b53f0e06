import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { connectRedis, isCluster, type RedisClient, whenReady } from '../../../services/redis/connect.ts';
import { log, throttledWarning } from '../../../services/telemetry/log.ts';
import type { Cell } from '../../../services/telemetry/metrics.ts';
import { KEY_PREFIX } from '../keys.ts';
import { headOf } from './batch.ts';
import { Deadlines } from './deadlines.ts';
import { DirectCalls } from './direct-calls.ts';
import type { Script } from './script-call.ts';
import { FREE_DECISION, SETTLE, SLOTS, TAKE } from './scripts.ts';

const FIRST_CONNECTION_MS = 5000;
const PROBE_INTERVAL_MS = 50;
/** A cluster's addresses change over the years that a pod may run. */
const MAX_SHARDS = 1000;
/** Outside a cluster, all keys are one group. */
const ONLY_GROUP = 'all';

const warnOfOutage = throttledWarning('Redis is not answering rate limit calls, so onStoreFailure applies');
const warnOfMigration = throttledWarning('A Redis slot is migrating, so onStoreFailure applies to its buckets');

/** One primary, as this process sees it; or one slot, for as long as it migrates. */
export interface Shard {
  /** While false, nothing but probes is sent to it, and no request waits for it. */
  up: boolean;
  /** Its clock less `performance.now()`, once known. */
  clockOffset: number | undefined;
}

type ScriptName = 'take' | 'settle' | 'slots';

/** The connection to Redis, and which of its primaries can be relied on just now. */
export class RedisLink {
  /** Tells this process's own keys from those of the others. */
  readonly sender: string = randomUUID();
  readonly deadlines: Deadlines;
  readonly connected: Promise<void>;
  readonly #calls: Cell;
  readonly #onRecovery: () => void;
  readonly #shards = new Map<string, Shard>();
  /** By slot, so there are at most 16,384. */
  readonly #migrating = new Map<number, Shard>();
  readonly #tags = new Map<number, string>();
  #client: RedisClient | undefined;
  #scripts: Record<ScriptName, Script> | undefined;
  #slotOf: ((group: string) => number) | undefined;
  #direct: DirectCalls | undefined;
  #closed = false;

  constructor(url: string, deadline: number, calls: Cell, onRecovery: () => void) {
    this.deadlines = new Deadlines(deadline);
    this.#calls = calls;
    this.#onRecovery = onRecovery;
    this.connected = this.#connect(url, Math.max(deadline, FIRST_CONNECTION_MS));
    // The rejection is for whoever waits to be ready.
    this.connected.catch(() => {});
  }

  get isCluster(): boolean {
    return this.#slotOf !== undefined;
  }

  get isConnected(): boolean {
    return this.#client?.status === 'ready';
  }

  /** Buckets of one group may be in one script call. A group is also a hash tag that leads to them. */
  groupOf(key: string): string {
    return this.isCluster ? key : ONLY_GROUP;
  }

  /** A hash tag that leads to the group's slot. It is the same for all groups there, so there are at most 16,384. */
  tagOf(group: string): string {
    if (this.#slotOf === undefined) return group;
    const slot = this.#slotOf(group);
    // A copy: a key cut from a request's head would keep the whole head alive.
    const tag = this.#tags.get(slot) ?? Buffer.from(group).toString();
    this.#tags.set(slot, tag);
    return tag;
  }

  /** For plain commands. It throws while Redis is away. */
  get client(): RedisClient {
    if (this.#client === undefined || !this.isConnected) throw new Error('Redis is not connected');
    return this.#client;
  }

  shardOf(group: string): Shard {
    const migrating = this.#migrationOf(group);
    if (migrating !== undefined) return migrating;
    const client = this.#client;
    const address = (client && isCluster(client) && client.slots[this.#slotOf?.(group) ?? 0]?.[0]) || '';
    let shard = this.#shards.get(address);
    if (shard === undefined) {
      if (this.#shards.size === MAX_SHARDS) this.#shards.clear();
      shard = { up: true, clockOffset: undefined };
      this.#shards.set(address, shard);
    }
    return shard;
  }

  run(script: ScriptName, keys: string[], input: string): Promise<Buffer> {
    if (this.#client === undefined || this.#scripts === undefined)
      return Promise.reject(new Error('Redis is not connected yet'));
    this.#calls.value++;
    const onMigration = this.isCluster ? () => void this.#followMigration(keys[0] as string) : undefined;
    return this.#scripts[script].run(this.#client, keys, input, onMigration);
  }

  /** As `run` with the script that decides, but cheaper. Probes take the long way, on which a silent connection is noticed. */
  decide(keys: string[], input: string): Promise<Buffer> {
    const [direct, client, script] = [this.#direct, this.#client, this.#scripts?.take];
    if (!direct?.isFree || client === undefined || script === undefined) return this.run('take', keys, input);
    this.#calls.value++;
    return direct.send(script.commandFor(direct, keys, input), () => script.run(client, keys, input));
  }

  /** The calls that `send` makes leave in one write for each server. */
  together(send: () => void): void {
    const client = this.#client;
    const servers = client === undefined ? [] : isCluster(client) ? client.nodes('master') : [client];
    const sockets = servers.map(({ stream }) => stream);
    for (const socket of sockets) socket?.cork();
    send();
    for (const socket of sockets) socket?.uncork();
  }

  /** Takes a shard out of use until it answers a probe within the deadline. A migrating slot fails alone. */
  fail(shard: Shard, group: string, reason: string): void {
    const migrating = this.#migrationOf(group);
    if (migrating !== undefined) {
      migrating.up = false;
      warnOfMigration({ slot: this.#slotOf?.(group) });
      return;
    }
    if (!shard.up || this.#closed) return;
    shard.up = false;
    warnOfOutage({ reason });
    void this.#recover(shard, group);
  }

  close(): void {
    this.#closed = true;
    this.#client?.disconnect();
  }

  async #connect(url: string, patience: number): Promise<void> {
    // It imports ioredis, which a gateway without Redis never loads.
    const { Script, slotOf } = await import('./script-call.ts');
    const client = await connectRedis(url);
    this.#scripts = { take: new Script(TAKE), settle: new Script(SETTLE), slots: new Script(SLOTS) };
    if (isCluster(client)) this.#slotOf = slotOf;
    this.#client = client;
    if (this.#closed) return client.disconnect();
    client.on('ready', () => {
      if (!isCluster(client)) this.#direct = new DirectCalls(client);
      void warnIfEvicting(client);
    });
    // ioredis stops for good if a failover is announced while it is asking the sentinels for the primary.
    client.on('end', () =>
      setTimeout(() => this.#closed || client.connect().catch(() => {}), PROBE_INTERVAL_MS).unref(),
    );
    await whenReady(client, patience).catch(() => {});
  }

  #migrationOf(group: string): Shard | undefined {
    return this.#migrating.size === 0 ? undefined : this.#migrating.get(this.#slotOf?.(group) ?? 0);
  }

  /** Redis runs a script on a migrating slot only if one node has all of its keys, and a call's record is often new. */
  async #followMigration(key: string): Promise<void> {
    const slot = this.#slotOf?.(key) ?? 0;
    if (this.#migrating.has(slot)) return;
    const state: Shard = { up: true, clockOffset: undefined };
    this.#migrating.set(slot, state);
    const group = key.slice(key.indexOf('{') + 1, -1);
    do await sleep(PROBE_INTERVAL_MS, undefined, { ref: false });
    while (!this.#closed && !(await this.#probe(state, group)));
    this.#migrating.delete(slot);
    this.#onRecovery();
  }

  async #recover(shard: Shard, group: string): Promise<void> {
    // A shard which replies that the probe's slot is migrating has answered too.
    while (!(await this.#probe(shard, group)) && this.#migrationOf(group) === undefined) {
      await sleep(PROBE_INTERVAL_MS, undefined, { ref: false });
      if (this.#closed) return;
    }
    shard.up = true;
    log.info('Redis is answering rate limit calls again');
    this.#onRecovery();
  }

  async #probe(shard: Shard, group: string): Promise<boolean> {
    if (!this.isConnected) return false;
    const watch = this.deadlines.start(() => {});
    // Neither key is ever written, and a call with two missing keys fails for as long as their slot migrates.
    const keys = ['probe', 'probe-call'].map((name) => `${KEY_PREFIX}${name}:{${group}}`);
    const reply = await this.run('take', keys, FREE_DECISION).catch(() => undefined);
    if (reply !== undefined) shard.clockOffset = headOf(reply).time - performance.now();
    return this.deadlines.stop(watch) && reply !== undefined;
  }
}

async function warnIfEvicting(client: RedisClient): Promise<void> {
  const memory = await client.info('memory').catch(() => '');
  if (/^maxmemory:[1-9]/m.test(memory) && !/^maxmemory_policy:noeviction/m.test(memory)) {
    log.warn(
      'This Redis evicts keys when it is full, which refills rate limit buckets: set maxmemory-policy noeviction',
    );
  }
}
