import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { prometheusText } from '../../gateway/services/telemetry/prometheus.ts';
import { snapshot } from '../../gateway/services/telemetry/snapshot.ts';
import { ALERTS_FILE, alerts, queries } from '../gateway/services/telemetry/dashboard.ts';
import { startStory } from '../gateway/services/telemetry/story.ts';
import { requireTool } from '../support/tools.ts';

function promtool(args, input) {
  const { status, stdout, stderr } = spawnSync(requireTool('promtool'), args, { input, encoding: 'utf8' });
  assert.equal(status, 0, stdout + stderr);
  return stdout;
}

test("Prometheus's parser and linter accept the metrics of one worker and of two", async (t) => {
  const { gateway, send } = await startStory(t);
  for (const path of ['/download/a', '/download/a', '/download/status/503', '/files/a']) await send(path);
  const worker = snapshot(gateway.metrics);
  promtool(['check', 'metrics'], prometheusText([worker]));
  promtool(['check', 'metrics'], prometheusText([worker, worker]));
});

test("Prometheus accepts each of the dashboard's queries", (t) => {
  const folder = mkdtempSync(join(tmpdir(), 'hopgate-rules-'));
  t.after(() => rmSync(folder, { recursive: true }));
  const rules = queries.map(({ expr }, i) => ({
    record: `query_${i}`,
    expr: expr.replaceAll('$__rate_interval', '1m'),
  }));
  writeFileSync(join(folder, 'rules.yaml'), JSON.stringify({ groups: [{ name: 'dashboard', rules }] }));
  assert.match(promtool(['check', 'rules', join(folder, 'rules.yaml')]), new RegExp(`${queries.length} rules found`));
});

test('each alert fires for lasting trouble, and not for a blip', () => {
  const cases = join(import.meta.dirname, 'alert-cases.yaml');
  for (const { alert } of alerts) assert.ok(readFileSync(cases, 'utf8').includes(`alertname: ${alert}\n`), alert);
  promtool(['check', 'rules', ALERTS_FILE]);
  promtool(['test', 'rules', cases]);
});
