import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { backoffMs } from '../kube/backoff.ts';
import { hasStatus, KubeClient } from '../kube/client.ts';
import { MANAGED_BY, pathOf } from '../kube/kinds.ts';
import { log, messageOf } from '../log.ts';
import type { Resource } from '../translate/types.ts';

const LONGEST_BACKOFF_MS = 3000;

type Files = Record<string, string>;

export interface Release {
  host: string;
  namespace: string;
  serviceAccount: string;
  /** The names of the Secrets that the operator makes where they are missing. */
  generated?: { tls?: string; redis?: string; 'cache-redis'?: string };
}

interface Recipe {
  name: string;
  type: string;
  keys: string[];
  make(): Promise<Files>;
}

/**
 * The release's random secrets, under the names of the files that a user's own would have. They are made here, since
 * a chart that made them would give other ones on each `helm template`. It tries until the API server answers.
 */
export async function generatedFiles(release: Release): Promise<Files> {
  const { tls, ...redises } = release.generated ?? {};
  const client = new KubeClient();
  const files: Files = {};
  if (tls !== undefined) {
    const make = async () => (await import('./certificate.ts')).makeCertificate(release.host, Date.now());
    const recipe = { name: tls, type: 'kubernetes.io/tls', keys: ['ca.crt', 'tls.crt', 'tls.key'], make };
    Object.assign(files, await obtain(client, release, recipe));
  }
  for (const [component, name] of Object.entries(redises)) {
    const { password = '' } = await obtain(client, release, { name, type: 'Opaque', keys: ['password'], make: redis });
    // Redis's pod reads it with a shell, which drops final newlines.
    files[`${component}-password`] = password.replace(/\n+$/, '');
  }
  client.close();
  return files;
}

async function redis(): Promise<Files> {
  return { password: randomBytes(24).toString('hex') };
}

async function obtain(client: KubeClient, release: Release, recipe: Recipe): Promise<Files> {
  for (let failures = 1; ; failures++) {
    try {
      const data = ((await findOrCreate(client, release, recipe)).data ?? {}) as Files;
      const missing = recipe.keys.find((key) => !data[key]);
      if (missing !== undefined) throw new Error(`It has no key ${missing}. Add that, or delete the Secret.`);
      return Object.fromEntries(recipe.keys.map((key) => [key, Buffer.from(data[key] ?? '', 'base64').toString()]));
    } catch (error) {
      // With 409 another replica was first, and the next try reads what it made.
      if (!hasStatus(error, 409) && failures % 20 === 1) {
        log.warn({ secret: recipe.name, error: messageOf(error) }, "Waiting for one of the release's Secrets");
      }
      await sleep(backoffMs(failures, LONGEST_BACKOFF_MS));
    }
  }
}

async function findOrCreate(client: KubeClient, release: Release, { name, type, make }: Recipe): Promise<Resource> {
  const { namespace, serviceAccount } = release;
  // An uninstall removes the service account, and so the Secrets that it owns.
  const { uid } = (await client.get(pathOf('ServiceAccount', namespace, serviceAccount))).metadata;
  const owner = { apiVersion: 'v1', kind: 'ServiceAccount', name: serviceAccount, uid };
  const found = await client.find(pathOf('Secret', namespace, name));
  if (found === undefined) {
    const metadata = { name, labels: MANAGED_BY, ownerReferences: [owner] };
    const secret = { apiVersion: 'v1', kind: 'Secret', type, metadata, stringData: await make() };
    return client.create(pathOf('Secret', namespace), secret);
  }
  const { ownerReferences = [] } = found.metadata as { ownerReferences?: (typeof owner)[] };
  if (ownerReferences.some((other) => other.kind === owner.kind && other.name === owner.name && other.uid !== uid)) {
    throw new Error('It belongs to an earlier install, and Kubernetes is about to remove it.');
  }
  return found;
}
