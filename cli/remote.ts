// The two ways in which a command reaches gateways that are running.
import type { KubeClient } from '../operator/kube/client.ts';
import { requireNodeForKubernetes } from './runtime.ts';

const DEADLINE_MS = 30_000;

function parseAnswer(body: string): Record<string, unknown> {
  try {
    return JSON.parse(body) ?? {};
  } catch {
    return {};
  }
}

/** Posts to an admin server, and gives that field of its answer. */
export async function askAdmin<Value>(admin: string, path: string, question: object, field: string): Promise<Value> {
  if (!/^(\[[\da-f:.]+\]|[\w.-]+):\d{1,5}$/i.test(admin)) throw new Error(`--admin must be HOST:PORT, not "${admin}"`);
  // Not fetch, which sends the headers that mark a browser.
  const [{ request }, { text }] = await Promise.all([import('node:http'), import('node:stream/consumers')]);
  const options = { method: 'POST', agent: false, signal: AbortSignal.timeout(DEADLINE_MS) };
  const { status, body } = await new Promise<{ status?: number; body: string }>((resolve, reject) => {
    request(`http://${admin}${path}`, options, (response) => {
      text(response).then((body) => resolve({ status: response.statusCode, body }), reject);
    })
      .on('error', reject)
      .end(JSON.stringify(question));
  }).catch((error: NodeJS.ErrnoException) => {
    throw new Error(`Cannot reach the admin server at ${admin}: ${error.code ?? error.message}`);
  });
  const answer = parseAnswer(body);
  if (status === 200 && answer[field] !== undefined) return answer[field] as Value;
  throw new Error(String(answer.error ?? `${admin} is not a Hopgate admin server: it answered ${status}`));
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
    return await act(client);
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === undefined) throw error;
    throw new Error(`Cannot reach the cluster at ${client.config.getCurrentCluster()?.server}: ${message || code}`);
  } finally {
    client.close();
  }
}
