import { hash } from 'node:crypto';
import { Command } from 'ioredis';
import type { RedisClient } from '../../../services/redis/connect.ts';

/** They are 10 ms apart, which outlasts the move of a slot with few keys. */
const MIGRATION_TRIES = 3;

function bulk(text: string, bytes: number = Buffer.byteLength(text)): string {
  return `$${bytes}\r\n${text}\r\n`;
}

/** By a string's length, what comes between it and the one before. */
const SEPARATORS = Array.from({ length: 256 }, (_, length) => `\r\n$${length}\r\n`);

/** Counting the bytes of each would flatten each. They are ASCII, and one count of the whole makes sure of that. */
function argumentsOf(keys: readonly string[], input: string): string {
  const count = String(keys.length);
  let whole = `$${count.length}\r\n${count}`;
  for (const key of keys) whole = whole + (SEPARATORS[key.length] ?? `\r\n$${key.length}\r\n`) + key;
  whole += `\r\n${bulk(input, input.length)}`;
  return Buffer.byteLength(whole) === whole.length ? whole : [count, ...keys, input].map((text) => bulk(text)).join('');
}

/**
 * ioredis's own scripts copy their arguments four times, and keep them alive until a full collection. With them the
 * benchmark's Redis row is 11% slower. Here ioredis sees only the first key, by which a cluster routes the call.
 */
class Call extends Command {
  readonly #script: Script;
  readonly #count: number;
  #text: string | undefined;

  constructor(script: Script, keys: readonly string[], input: string) {
    super('evalsha');
    // Past the constructor, which would flatten and convert them.
    this.args = ['', '1', keys[0] as string];
    this.#script = script;
    this.#count = keys.length + 4;
    this.#text = argumentsOf(keys, input);
  }

  override toWritable(socket: object): string {
    if (this.#text === undefined) return `*1\r\n${bulk('ping')}`;
    return `*${this.#count}\r\n${this.#script.openingFor(socket)}${this.#text}`;
  }

  /** Once it is settled. Should it be sent after all, it does nothing. */
  forget(): void {
    this.#text = undefined;
  }
}

/** A Lua script with one argument. */
export class Script {
  readonly #bySource: string;
  readonly #byDigest: string;
  /** The connections that have been sent the source. */
  #taught = new WeakSet<object>();

  constructor(source: string) {
    this.#bySource = bulk('eval') + bulk(source);
    this.#byDigest = bulk('evalsha') + bulk(hash('sha1', source));
  }

  openingFor(socket: object): string {
    if (this.#taught.has(socket)) return this.#byDigest;
    this.#taught.add(socket);
    return this.#bySource;
  }

  /** A whole call, as Redis reads it. */
  commandFor(socket: object, keys: readonly string[], input: string): string {
    return `*${keys.length + 4}\r\n${this.openingFor(socket)}${argumentsOf(keys, input)}`;
  }

  /** The source is sent again where Redis has lost it. `onMigration` is told if the keys' slot is changing hands. */
  async run(
    client: RedisClient,
    keys: readonly string[],
    input: string,
    onMigration?: () => void,
    mayRetry = true,
  ): Promise<Buffer> {
    const call = new Call(this, keys, input);
    try {
      return (await (onMigration ? sendWatching(client, call, onMigration) : client.sendCommand(call))) as Buffer;
    } catch (error) {
      if (!mayRetry || !(error as Error).message.startsWith('NOSCRIPT')) throw error;
      this.#taught = new WeakSet();
      return this.run(client, keys, input, onMigration, false);
    } finally {
      call.forget();
    }
  }
}

/**
 * A cluster client follows ASK and TRYAGAIN in silence, by replacing the command's `reject`, and a migrating slot then
 * looks like a slow shard. So that is wrapped in turn.
 */
function sendWatching(client: RedisClient, call: Call, onMigration: () => void): unknown {
  const fail = call.reject;
  const reply = client.sendCommand(call);
  const follow = call.reject;
  let tries = 0;
  function watch(error: Error): void {
    if (/^(?:ASK|TRYAGAIN) /.test(error.message)) onMigration();
    (error.message.startsWith('TRYAGAIN') && ++tries === MIGRATION_TRIES ? fail : follow).call(call, error);
  }
  call.reject = watch;
  return reply;
}

export function slotOf(key: string): number {
  return new Command('get', [key]).getSlot() as number;
}
