import type { Redis } from 'ioredis';

export const REFUSED_LOGIN = /WRONGPASS|NOAUTH|NOPERM/;

const provisional = new WeakSet<Error>();

/** Whether the sentinels refused one login, and the other has yet to be tried. */
export function isProvisional(error: Error): boolean {
  return provisional.has(error);
}

/**
 * Sentinels have their own users, and the URL's may not be one of them. So after each refused round it switches between
 * the password alone and the user with the password. Call it before adding any other error listener.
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
