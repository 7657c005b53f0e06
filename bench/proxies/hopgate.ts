import { join } from 'node:path';
import { freePort, isListening, Program } from '../harness/program.ts';
import type { Stage, StartProxy } from '../harness/stage.ts';
import type { Workload } from '../harness/workload.ts';
import { manifestsFor } from './manifests.ts';

export const startHopgate: StartProxy = async (stage, workload, until = 'ready') => {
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
  if (['redis', 'shared', 'quota', 'ledger'].includes(workload.work)) args.push('--redis', await stage.startRedis());
  if (workload.work === 'signed') args.push('--filter', join(import.meta.dirname, 'signature-filter.ts'));
  const env = await environment(stage, workload);
  const program = new Program(
    stage.cores.proxy,
    stage.logging(workload, [process.execPath, ...stage.settings.hopgate, ...args]),
    env,
  );
  await program.waitUntil(() =>
    until === 'listening'
      ? isListening(port)
      : fetch(`http://${admin}/readyz`).then(
          (response) => response.ok,
          () => false,
        ),
  );
  const scrape = async () => (await fetch(`http://${admin}/metrics`)).text();
  return { port, program, admin, audit: async () => audit(await scrape(), workload) };
};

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
function audit(metrics: string, { work, sampling, routes }: Workload): string[] {
  const series = metrics.split('\n').filter((line) => /^\w/.test(line));
  const total = (start: string) =>
    series.filter((line) => line.startsWith(start)).reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
  const expect = (holds: boolean, complaint: string) => {
    if (!holds) throw new Error(`Hopgate's metrics show that ${complaint}.`);
  };

  const requests = total('hopgate_requests_total{code="200"}');
  expect(requests > 0, 'no request was counted');
  if (['redis', 'limited', 'local', 'shared', 'quota', 'ledger', 'chat'].includes(work) || routes !== undefined) {
    const decisions = total('hopgate_rate_limit_decisions_total');
    expect(decisions >= requests * (work === 'redis' ? 3 : 1), 'requests passed without their limits');
    const withoutRedis = total('hopgate_rate_limit_store_failures_total');
    expect(withoutRedis <= decisions / 1000, `${withoutRedis} of ${decisions} decisions were made without Redis`);
  }
  expect(total('hopgate_access_log_dropped_total') === 0, 'log lines were dropped');
  if (work === 'chat') expect(total('hopgate_llm_tokens_total') > requests * 60, 'tokens were not counted');
  if (work === 'apiKey' || work === 'jwt') {
    expect(total('hopgate_access_decisions_total') >= requests, 'requests passed without their AccessPolicy');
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
