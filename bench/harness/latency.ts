import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from './client.ts';
import { percentile } from './statistics.ts';
import { bodyOf, CONNECTIONS, requestsOf, type Workload } from './workload.ts';

/**
 * The 99th percentile in milliseconds, at a fixed rate. Requests fall due each millisecond whether or not earlier ones
 * were answered, and the wait for a free connection counts, so a stall is charged to every request that it holds up.
 */
export async function p99AtRate(port: number, workload: Workload, rate: number, seconds: number): Promise<number> {
  const requests = requestsOf(workload, port);
  const open = () => Client.open(port, bodyOf(workload));
  const clients = await Promise.all(Array.from({ length: CONNECTIONS }, open));
  // A new connection's first request costs more, in every proxy.
  await Promise.all(clients.map((client) => client.send(requests[0] as string)));

  const total = rate * seconds;
  const idle = [...clients];
  const dueTimes: number[] = [];
  const latencies: number[] = [];
  let sent = 0;
  let failure: unknown;

  async function work(client: Client): Promise<void> {
    while (sent < dueTimes.length) {
      const index = sent++;
      await client.send(requests[index % requests.length] as string);
      latencies.push(performance.now() - (dueTimes[index] as number));
    }
    idle.push(client);
  }

  const start = performance.now();
  while (latencies.length < total && failure === undefined) {
    const now = performance.now();
    while (dueTimes.length < Math.min(total, ((now - start) / 1000) * rate)) dueTimes.push(now);
    while (sent < dueTimes.length && idle.length > 0) {
      work(idle.shift() as Client).catch((error) => {
        failure = error;
      });
    }
    if (now - start > (seconds + 30) * 1000) failure = new Error(`${total - latencies.length} requests got no answer.`);
    await sleep(1);
  }
  for (const client of clients) client.close();
  if (failure !== undefined) throw failure;
  return percentile(latencies, 0.99);
}
