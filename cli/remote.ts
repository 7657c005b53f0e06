// How commands reach running gateways: through an admin server, or through the cluster.
import type { KubeClient } from '../operator/kube/client.ts';
import { requireNodeForKubernetes } from './runtime.ts';

const DEADLINE_MS = 30_000;

function parseAnswer(body: string): Record<string, unknown> | undefined {
  try {
    return JSON.parse(body) ?? undefined;
  } catch {
    return undefined;
  }
}

/** Calls an admin server. An error response rejects with its `status`. */
export async function askAdmin<Answer>(
  admin: string,
  method: string,
  path: string,
  question?: object,
): Promise<Answer> {
  if (!/^(\[[\da-f:.]+\]|[\w.-]+):\d{1,5}$/i.test(admin)) throw new Error(`--admin must be HOST:PORT, not "${admin}"`);
  // Not fetch: it sends Sec-Fetch-Mode, by which the admin server recognises and refuses browsers.
  const [{ request }, { text }] = await Promise.all([import('node:http'), import('node:stream/consumers')]);
  const token = process.env.HOPGATE_ADMIN_TOKEN;
  const headers = token ? { authorization: `Bearer ${token}` } : {};
  const options = { method, headers, agent: false, signal: AbortSignal.timeout(DEADLINE_MS) };
  const { status = 0, body } = await new Promise<{ status?: number; body: string }>((resolve, reject) => {
    request(`http://${admin}${path}`, options, (response) => {
      text(response).then((body) => resolve({ status: response.statusCode, body }), reject);
    })
      .on('error', reject)
      .end(JSON.stringify(question));
  }).catch((error: NodeJS.ErrnoException) => {
    throw new Error(`Cannot reach the admin server at ${admin}: ${error.code ?? error.message}`);
  });
  const answer = parseAnswer(body);
  if (status < 300 && answer !== undefined) return answer as Answer;
  const cause = answer?.message ?? answer?.error ?? `${admin} is not a Hopgate admin server: it answered ${status}`;
  throw Object.assign(new Error(String(cause)), { status });
}

/** Acts on the cluster as kubectl would, with the user's own rights. */
export async function withCluster<Result>(
  context: string | undefined,
  act: (client: KubeClient) => Promise<Result>,
): Promise<Result> {
  requireNodeForKubernetes();
  const { KubeClient } = await import('../operator/kube/client.ts');
  const client = new KubeClient(context);
  try {
    // The context that the library makes up where it finds no kubeconfig.
    if (client.config.getCurrentContext() === 'loaded-context')
      throw new Error('There is no kubeconfig. To reach hopgate run instead of a cluster, use --admin HOST:PORT');
    return await act(client);
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === undefined) throw error;
    throw new Error(`Cannot reach the cluster at ${client.config.getCurrentCluster()?.server}: ${message || code}`);
  } finally {
    client.close();
  }
}
