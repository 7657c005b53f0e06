/** What a connection is for. The two may have a server each. */
export type Purpose = 'limits' | 'cache';

/** The cache takes the rate limits' setting unless it has one of its own. */
export function variableFor(
  purpose: Purpose,
  setting: 'CA_FILE' | 'PASSWORD' | 'SENTINEL_PASSWORD',
): { name: string; value: string | undefined } {
  const own = `HOPGATE_CACHE_REDIS_${setting}`;
  const name = purpose === 'cache' && process.env[own] ? own : `HOPGATE_REDIS_${setting}`;
  return { name, value: process.env[name] || undefined };
}
