import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { describeIssues, gatewayParameters } from './provision/parameters.ts';
import { generatedFiles } from './secrets/generated.ts';

const strings = z.record(z.string(), z.string());
/** Handed to Kubernetes as they are. Only whoever installs the chart can set them. */
const objects = z.array(z.looseObject({}));
const sharedRedis = z.strictObject({ url: z.string() });

const schema = z.strictObject({
  /** The DNS name of the operator's Service, and so of its certificate. */
  host: z.string(),
  namespace: z.string(),
  serviceAccount: z.string(),
  lease: z.string(),
  generated: z.partialRecord(z.enum(['tls', 'redis', 'cache-redis']), z.string()).optional(),
  meteringApi: z.boolean(),
  externalNameAllowList: z.array(z.string()),
  awsIdentityNamespaces: z.array(z.string()).optional(),
  ingress: z.strictObject({ classes: z.array(z.string()), gateway: z.string(), writeStatus: z.boolean() }).optional(),
  defaults: gatewayParameters,
  redis: sharedRedis.optional(),
  cacheRedis: sharedRedis.optional(),
  filters: z.record(z.string().regex(/^[a-z0-9][-\w]*$/i), z.string()),
  pod: z.strictObject({
    image: z.string(),
    imagePullPolicy: z.string(),
    imagePullSecrets: z.array(z.strictObject({ name: z.string() })),
    env: z.array(z.looseObject({ name: z.string() })),
    labels: strings,
    annotations: strings,
    nodeSelector: strings,
    tolerations: objects,
    affinity: z.looseObject({}),
    priorityClassName: z.string(),
  }),
});

export interface RedisAccess {
  url: string;
  password?: string;
  /** PEM. */
  authority?: string;
}

export function urlWithPassword({ url, password }: RedisAccess): string {
  if (!password) return url;
  const withPassword = (_: string, user = '') => `://${user}:${encodeURIComponent(password)}@`;
  return url.replace(/:\/\/(?:([^:@]*)(?::.*)?@)?/, withPassword);
}

/** What the chart tells the operator. A change to any of it restarts the operator. */
export interface Settings extends Omit<z.infer<typeof schema>, 'redis' | 'cacheRedis'> {
  redis?: RedisAccess;
  cacheRedis?: RedisAccess;
  filterNames: string[];
  tls: { cert: string; key: string; authority: string };
  /** This replica's service account token, for its calls to the other replicas. */
  tokenFile: string;
}

/** Reads the folder into which the chart projects its Secrets, and the Secrets that are made in the cluster. */
export async function loadSettings(folder: string): Promise<Settings> {
  const file = join(folder, 'settings.json');
  const parsed = schema.safeParse(JSON.parse(await readFile(file, 'utf8')));
  if (!parsed.success) throw new Error(`${file}: ${describeIssues(parsed.error)}`);
  const generated = await generatedFiles(parsed.data);

  const read = async (name: string) => generated[name] ?? readFile(join(folder, name), 'utf8');
  async function readIfThere(name: string): Promise<string | undefined> {
    return read(name).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== 'ENOENT') throw error;
      return undefined;
    });
  }
  async function redisAccess(name: string, redis: { url: string } | undefined): Promise<RedisAccess | undefined> {
    if (redis === undefined) return undefined;
    return {
      ...redis,
      password: await readIfThere(`${name}-password`),
      authority: await readIfThere(`${name}-ca.crt`),
    };
  }

  return {
    ...parsed.data,
    redis: await redisAccess('redis', parsed.data.redis),
    cacheRedis: await redisAccess('cache-redis', parsed.data.cacheRedis),
    filterNames: Object.keys(parsed.data.filters),
    tls: { cert: await read('tls.crt'), key: await read('tls.key'), authority: await read('ca.crt') },
    tokenFile: join(folder, 'token'),
  };
}
