export interface RedisAddress {
  topology: 'standalone' | 'sentinel' | 'cluster';
  tls: boolean;
  /** The server, the sentinels, or some of the cluster's nodes. Never empty. */
  nodes: { host: string; port: number }[];
  username: string | undefined;
  password: string | undefined;
  /** The name under which the sentinels know the primary. */
  primary: string | undefined;
  database: number;
}

// `new URL` refuses a list of hosts. The last `@` ends the credentials, so a password may hold any character.
const SHAPE = /^redis(s?)(?:\+(sentinel|cluster))?:\/\/(?:(.*)@)?([^@/?#]+)((?:\/[^@/?#]*)*)$/is;
const NODE = /^(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i;

/** No message quotes the URL, as a mistyped one can have its password anywhere. */
function invalid(reason: string): Error {
  return new Error(`The Redis URL is not valid: ${reason}`);
}

function decode(text: string | undefined): string | undefined {
  try {
    return text ? decodeURIComponent(text) : undefined;
  } catch {
    throw invalid('write a % in it as %25');
  }
}

function parseNode(text: string, defaultPort: number): { host: string; port: number } {
  const [, ipv6, name, digits] = NODE.exec(text) ?? [];
  const host = ipv6 ?? name;
  const port = digits === undefined ? defaultPort : Number(digits);
  if (host === undefined || port < 1 || port > 65_535) throw invalid('each server is HOST or HOST:PORT');
  return { host, port };
}

export function parseRedisUrl(url: string): RedisAddress {
  const match = SHAPE.exec(url.trim());
  if (match === null) {
    throw invalid('use redis://HOST:PORT, redis+sentinel://HOSTS/PRIMARY or redis+cluster://HOSTS (rediss for TLS)');
  }
  const [, secure, kind, credentials = '', hosts = '', path = ''] = match;
  const topology = (kind?.toLowerCase() ?? 'standalone') as RedisAddress['topology'];
  const nodes = hosts.split(',').map((node) => parseNode(node, topology === 'sentinel' ? 26_379 : 6379));
  if (topology === 'standalone' && nodes.length > 1) {
    throw invalid('several servers need redis+sentinel:// or redis+cluster://');
  }

  const segments = path.split('/').filter((segment) => segment !== '');
  const primary = topology === 'sentinel' ? decode(segments.shift()) : undefined;
  if (topology === 'sentinel' && primary === undefined) throw invalid("the primary's name must follow the sentinels");
  if (segments.length > 1 || !/^\d{1,5}$/.test(segments[0] ?? '0')) throw invalid('the database must be a number');
  const database = Number(segments[0] ?? 0);
  if (topology === 'cluster' && database !== 0) throw invalid('a cluster has only database 0');

  const [user, ...rest] = credentials.split(':');
  const [username, password] = [decode(user), decode(rest.join(':'))];
  return { topology, tls: secure !== '', nodes, username, password, primary, database };
}

/** For messages: no credentials. */
export function describeRedis({ nodes }: RedisAddress): string {
  return nodes.map(({ host, port }) => `${host.includes(':') ? `[${host}]` : host}:${port}`).join(',');
}
