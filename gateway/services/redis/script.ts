import { hash } from 'node:crypto';
import type { RedisClient } from './connect.ts';

export type Script = (client: RedisClient, keys: readonly string[], ...args: (string | Buffer)[]) => Promise<unknown>;

/** A Lua script that any client can run. Strings come back as Buffers. */
export function luaScript(source: string): Script {
  const digest = hash('sha1', source);
  return (client, keys, ...args) =>
    client.callBuffer('evalsha', [digest, keys.length, ...keys, ...args]).catch((error: Error) => {
      if (!error.message.startsWith('NOSCRIPT')) throw error;
      return client.callBuffer('eval', [source, keys.length, ...keys, ...args]);
    });
}
