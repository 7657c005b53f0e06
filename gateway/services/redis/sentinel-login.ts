import type { Redis } from 'ioredis';

export const REFUSED_LOGIN = /WRONGPASS|NOAUTH|NOPERM/;

const provisional = new WeakSet<Error>();

/** Whether the sentinels refused one login, and the other has yet to be tried. */
export function isProvisional(error: Error): boolean {
  return provisional.has(error);
}

/**
 * Sentinels have users of their own, and nothing tells whether the URL's is among them. So each round that they refuse
 * is followed by one with the other login: the password alone, or the user with it. It must add the first error listener.
 */
export function alternateSentinelLogin(client: Redis, username: string): void {
  let refused = false;
  let triedBoth = false;
  client.on('sentinelError', (error: Error) => {
    refused ||= REFUSED_LOGIN.test(error.message);
  });
  client.on('error', (error) => {
    if (!refused) return;
    if (!triedBoth) provisional.add(error);
    [refused, triedBoth] = [false, true];
    client.options.sentinelUsername = client.options.sentinelUsername ? undefined : username;
  });
  client.on('connect', () => {
    [refused, triedBoth] = [false, false];
  });
}
