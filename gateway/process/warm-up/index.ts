import { setMaxListeners } from 'node:events';
import { Writable } from 'node:stream';
import { Gateway } from '../../server/gateway.ts';
import { BY_HTTP2, DIRECT, expectsHttp2, warmUpConfig } from './config.ts';
import { converse, LOOPBACK, startBackend } from './peers.ts';

const CLIENTS = 32;
/** The first client reconnects often, so that the code for a new connection is compiled too. */
const [SHORT_CONNECTION, LONG_CONNECTION] = [2, 1000];
/** More requests make it no faster. */
const ENOUGH_REQUESTS = 40_000;
/** Real traffic warms the process just as well, and should not have to share it. */
const REAL_REQUESTS = 100;
const CHECK_EVERY = 64;
/** For the last requests to end. One that is cut may still be dialling a port that closes, which is logged as a failure. */
const GRACE_MS = 1000;

/**
 * Has V8 compile the request path before clients wait for it. A second gateway in this process, with metrics of its own
 * and no Redis, collector or user's filter, passes made-up requests over loopback. Gives how many it answered with 200.
 */
export async function warmUp(real: Gateway, accessLog: boolean, milliseconds: number): Promise<number> {
  const stopping = new AbortController();
  const { signal } = stopping;
  let timer: NodeJS.Timeout | undefined;
  const output = new Writable({ write: (_chunk, _encoding, done) => done() });
  const env = { HOPGATE_ACCESS_LOG_FORMAT: process.env.HOPGATE_ACCESS_LOG_FORMAT };
  const gateway = new Gateway({ bind: LOOPBACK, bindPort: () => 0, accessLog, telemetry: { env, output } });
  const backend = await startBackend();
  let sent = 0;
  const goesOn = (): boolean => {
    if (++sent % CHECK_EVERY === 0 && (sent > ENOUGH_REQUESTS || successes(real) > REAL_REQUESTS || !real.ready))
      stopping.abort();
    return !signal.aborted;
  };
  try {
    await gateway.apply([warmUpConfig(backend.port)]);
    if (expectsHttp2(real.configs)) await gateway.apply([warmUpConfig(backend.port, gateway.boundPort(DIRECT))]);
    const ports = [DIRECT, BY_HTTP2].flatMap((listener) => gateway.boundPort(listener) ?? []);
    const overdue = AbortSignal.timeout(milliseconds + GRACE_MS);
    setMaxListeners(2 * CLIENTS, overdue);
    const client = async (_: unknown, number: number): Promise<void> => {
      const count = number === 0 ? SHORT_CONNECTION : LONG_CONNECTION;
      while (!signal.aborted) await converse(ports[number % ports.length] as number, count, goesOn, overdue);
    };
    timer = setTimeout(() => stopping.abort(), milliseconds);
    await Promise.all(Array.from({ length: CLIENTS }, client));
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    clearTimeout(timer);
    stopping.abort();
    backend.server.close();
    await gateway.close(0);
  }
  return successes(gateway);
}

function successes({ metrics }: Gateway): number {
  return metrics.counters.get('hopgate_requests_total')?.all.get('200')?.series.value ?? 0;
}
