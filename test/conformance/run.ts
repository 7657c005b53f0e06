// Runs the Gateway API's conformance suite, unmodified, against the chart on a real cluster.
import assert from 'node:assert/strict';
import { chmodSync, copyFileSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { parseArgs } from 'node:util';
import { parse } from 'yaml';
import { ROOT, withCluster } from '../cluster/setup.ts';

const USAGE = `Usage: npm run conformance -- [OPTIONS] [TEST...]

It starts a cluster of its own and removes it afterwards. That needs Debian, root, Go, micromamba and cgroup v1.
When every test passes, it writes test/conformance/report.yaml. Named tests, such as HTTPRouteCORS, write no report.

  --check    Compare the results with the committed report, and leave that as it is.
  --keep     Leave the cluster up, for CLUSTER_NAME=conformance test/cluster/cluster.sh exec.`;

const REPORT = join(import.meta.dirname, 'report.yaml');
const PROFILES = ['GATEWAY-GRPC', 'GATEWAY-HTTP', 'GATEWAY-TCP', 'GATEWAY-TLS'];

// The suite makes about ninety Gateways, a few at a time, on one node.
const VALUES = {
  defaultGateway: { create: false },
  gateway: {
    autoscaling: { enabled: false },
    replicas: 1,
    resources: { requests: { cpu: '5m', memory: '32Mi' } },
    shutdownDelay: '0s',
    shutdownGrace: '1s',
    // The suite starts dozens of Gateways, and none of them meets a load.
    env: [{ name: 'HOPGATE_WARM_UP', value: '0s' }],
  },
};

// Features are not listed here: the suite takes them from the GatewayClass's status, and so checks that too.
function suiteFlags(tests, output) {
  const flags = {
    'test.run': tests.length > 0 ? `^TestConformance$/^(${tests.join('|')})$` : '^TestConformance$',
    'test.v': true,
    'test.timeout': '30m',
    // Many tests wait for every Gateway of a namespace to be ready, so more at a time hold each other up.
    'test.parallel': 2,
    'gateway-class': 'hopgate',
    'conformance-profiles': PROFILES.join(),
    // The cluster's load balancer grants addresses in 10.97.0.0/16 only, and never picks one this low by itself.
    'usable-address': '10.97.0.200',
    'unusable-address': '192.0.2.1',
    // The whole cluster is thrown away.
    'cleanup-base-resources': false,
    'report-output': output,
    organization: 'hopgate',
    project: 'hopgate',
    version: JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')).version,
    url: 'README.md',
    contact: 'README.md',
  };
  return Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
}

const readReport = (file) => parse(readFileSync(file, 'utf8'));

/** The suite also exits with 0 where tests were left out because their features are not claimed. */
function assertComplete({ profiles }) {
  assert.deepEqual(profiles.map(({ name }) => name).sort(), PROFILES);
  for (const { name, core, extended } of profiles) {
    assert.deepEqual([core.result, extended?.result], ['success', 'success'], `${name} has skipped or failed tests.`);
    assert.ok(!extended.unsupportedFeatures?.length, `${name} lacks ${extended.unsupportedFeatures}.`);
    console.log(`${name}: ${core.statistics.Passed} core and ${extended.statistics.Passed} extended tests passed.`);
  }
}

/** The suite lists profiles and features in no fixed order. */
function resultsOf({ gatewayAPIVersion, gatewayAPIChannel, profiles }) {
  const results = profiles.map(({ name, core, extended }) => [
    name,
    [core.statistics, extended.statistics, new Set(extended.supportedFeatures)],
  ]);
  return { gatewayAPIVersion, gatewayAPIChannel, ...Object.fromEntries(results) };
}

const flag = { type: 'boolean' };
const folder = mkdtempSync(join(tmpdir(), 'hopgate-conformance-'));
process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
process.env.CLUSTER_NAME ??= 'conformance';

try {
  const options = { check: flag, keep: flag, help: flag };
  const { values: flags, positionals: tests } = parseArgs({ options, allowPositionals: true });
  if (flags.help) {
    console.log(USAGE);
    process.exit(0);
  }
  const output = join(folder, 'report.yaml');
  // The suite asks for the CRDs of its own release, which test/cluster/build.sh pins.
  const setup = {
    release: 'v1.6.3',
    channel: 'experimental',
    image: 'localhost/hopgate:conformance',
    keep: flags.keep,
  };
  await withCluster(setup, async (cluster) => {
    await cluster.install(VALUES);
    if ((await cluster.run('conformance', suiteFlags(tests, output))) !== 0) throw new Error('The suite failed.');
  });

  const report = readReport(output);
  if (tests.length > 0) {
    assert.ok(report.profiles?.length > 0, `No test of these profiles is named ${tests.join(' or ')}.`);
  } else if (flags.check) {
    assertComplete(report);
    assert.deepEqual(resultsOf(report), resultsOf(readReport(REPORT)));
  } else {
    assertComplete(report);
    copyFileSync(output, REPORT);
    chmodSync(REPORT, 0o644);
    console.log(`Wrote ${relative(ROOT, REPORT)}.`);
  }
} catch (error) {
  console.error(`\n${error.message}`);
  process.exitCode = 1;
}
