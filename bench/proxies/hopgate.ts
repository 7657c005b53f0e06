import { join } from 'node:path';
import { freePort, isListening, Program } from '../harness/program.ts';
import { PROMPT_USAGE } from '../harness/prompt.ts';
import type { Stage, StartProxy } from '../harness/stage.ts';
import { CONNECTIONS, isDownload, PROMPT_TENANTS, TENANTS, type Workload } from '../harness/workload.ts';
import { signUpTenants, spentIn } from './balances.ts';
import { manifestsFor } from './manifests.ts';

export const startHopgate: StartProxy = (stage, workload, until) =>
  start(stage.settings.hopgate, stage, workload, until);

/** Another build, with the same flags for Node. */
export function startOtherBuild(path: string): StartProxy {
  return (stage, workload, until) => start(stage.settings.hopgate.with(-1, path), stage, workload, until);
}

function usesRedis(workload: Workload): boolean {
  return (
    ['redis', 'shared', 'quota', 'ledger', 'prompt'].includes(workload.work) ||
    (isDownload(workload) && !workload.unmetered) ||
    !!workload.accounts
  );
}

async function start(command: string[], stage: Stage, workload: Workload, until = 'ready'): ReturnType<StartProxy> {
  const port = await freePort();
  const admin = `127.0.0.1:${await freePort()}`;
  const args = ['run', '-f', stage.write('hopgate.yaml', await manifestsFor(stage, workload, port))];
  args.push(
    '--admin',
    admin,
    '--access-log',
    workload.accessLog ? 'on' : 'off',
    '--workers',
    String(workload.workers ?? 1),
  );
  const redis = usesRedis(workload) ? await stage.startRedis() : undefined;
  if (redis !== undefined) args.push('--redis', redis);
  if (redis !== undefined && workload.accounts) await signUpTenants(redis);
  if (workload.work === 'signed') args.push('--filter', join(import.meta.dirname, 'signature-filter.ts'));
  const env = await environment(stage, workload);
  const program = new Program(stage.cores.proxy, stage.logging(workload, [process.execPath, ...command, ...args]), env);
  await program.waitUntil(() =>
    until === 'listening'
      ? isListening(port)
      : fetch(`http://${admin}/readyz`).then(
          (response) => response.ok,
          () => false,
        ),
  );
  const scrape = async () => (await fetch(`http://${admin}/metrics`)).text();
  return { port, program, admin, audit: async () => audit(await scrape(), workload, redis) };
}

async function environment(stage: Stage, { sampling }: Workload): Promise<NodeJS.ProcessEnv> {
  const inherited = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(OTEL|HOPGATE)_/.test(name)));
  if (sampling === undefined) return inherited;
  return {
    ...inherited,
    OTEL_EXPORTER_OTLP_ENDPOINT: await stage.startCollector(),
    OTEL_TRACES_SAMPLER: 'traceidratio',
    OTEL_TRACES_SAMPLER_ARG: String(sampling),
  };
}

const SPANS_PER_REQUEST = 3;

/** Dropping spans, or deciding without Redis, would be faster than doing the work. */
async function audit(metrics: string, workload: Workload, redis: string | undefined): Promise<string[]> {
  const { work, sampling, routes, accounts } = workload;
  const series = metrics.split('\n').filter((line) => /^\w/.test(line));
  const total = (start: string) =>
    series.filter((line) => line.startsWith(start)).reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
  const expect = (holds: boolean, complaint: string) => {
    if (!holds) throw new Error(`Hopgate's metrics show that ${complaint}.`);
  };

  const spent = (tenants: number) => spentIn(redis as string, 'default/tenant', tenants);
  const requests = total('hopgate_requests_total{code="200"}');
  expect(requests > 0, 'no request was counted');
  if (['limited', 'local', 'chat'].includes(work) || redis !== undefined || routes !== undefined) {
    const decisions = total('hopgate_rate_limit_decisions_total');
    expect(decisions >= requests * (work === 'redis' ? 3 : 1), 'requests passed without their limits');
    const withoutRedis = total('hopgate_rate_limit_store_failures_total');
    expect(withoutRedis <= decisions / 1000, `${withoutRedis} of ${decisions} decisions were made without Redis`);
  }
  expect(total('hopgate_access_log_dropped_total') === 0, 'log lines were dropped');
  if (work === 'chat') expect(total('hopgate_llm_tokens_total') > requests * 60, 'tokens were not counted');
  if (work === 'apiKey' || work === 'jwt' || work === 'prompt' || accounts) {
    expect(total('hopgate_access_decisions_total') >= requests, 'requests passed without their AccessPolicy');
  }
  if (isDownload(workload)) {
    const hits = total('hopgate_cache_requests_total{policy="default/store",outcome="hit"}');
    expect(hits >= requests - CONNECTIONS, `only ${hits} of ${requests} downloads were hits`);
  }
  if (isDownload(workload) && !workload.unmetered) {
    const [sent, charged] = [total('hopgate_sent_bytes_total'), await spent(TENANTS)];
    expect(sent === charged, `${sent} bytes were sent, where Redis has ${charged}`);
  }
  if (work === 'prompt') {
    const reported = total('hopgate_llm_calls_total{model="small-1",usage="reported"}');
    expect(reported >= requests, `the usage of only ${reported} of ${requests} calls was read`);
    const [due, charged] = [reported * PROMPT_USAGE.total_tokens, await spent(PROMPT_TENANTS)];
    // A call whose client left at the end of a load may cost its reservation instead.
    expect(charged >= due && charged <= due * 1.05, `${due} tokens were reported, where Redis has ${charged}`);
  }
  if (sampling !== undefined) {
    const due = requests * sampling * SPANS_PER_REQUEST;
    const lost = total('hopgate_spans_total') - total('hopgate_spans_total{outcome="exported"}');
    expect(total('hopgate_spans_total') > 0, 'no span was exported');
    expect(lost <= due / 100, `${lost} of about ${Math.round(due)} spans were lost`);
  }
  const calls = total('hopgate_rate_limit_redis_calls_total');
  if (calls > 0) return [`${(requests / calls).toFixed(1)} requests to a call`];
  return routes === undefined ? [] : [`${series.length} metric series`];
}
