// Installs the chart on a real cluster and runs the tests beside this file, one at a time.
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { REPORTERS } from '../support/exit-reporter.ts';
import { OLDER_IMAGE, prepareOlderRelease } from './older-release.ts';
import { ROOT, withCluster } from './setup.ts';

const USAGE = `Usage: npm run test:cluster -- [OPTIONS] [FILE...]

With no options, it starts a cluster of its own and removes it afterwards. That needs Debian, root, Go, micromamba and cgroup v1.

  --context NAME        Use this cluster of yours. It must be disposable: the tests add and delete CRDs, and its
                        LoadBalancer addresses must be reachable from here. It also needs metrics-server, and for the
                        upgrade test the image ${OLDER_IMAGE}, built from that commit.
  --image NAME:TAG      With --context: Hopgate's image, already in that cluster (default: hopgate:0.2.0).
  --restart-api CMD     With --context: a shell command that restarts its API server. Without it, that case is skipped.
  --exec FILE           Run that script in place of the tests.
  --keep                Leave the built-in cluster up, for test/cluster/cluster.sh exec.`;

const VALUES = {
  gateway: {
    // Two pods whatever the load. The autoscaling test sets its own bounds.
    autoscaling: { minReplicas: 2, maxReplicas: 2 },
    resources: { requests: { cpu: '20m', memory: '64Mi' } },
    shutdownDelay: '5s',
    // Helm can write a number of seven digits with an exponent.
    limits: { backendRequests: 1_000_000, headerBytes: '32Ki' },
    env: [
      // A starved machine can miss the usual 50 ms, and the tests count exactly.
      { name: 'HOPGATE_REDIS_DEADLINE_MS', value: '5000' },
      // Under a kubelet the cache leaves a fifth of the disk free, and this machine's may be fuller than that.
      { name: 'KUBERNETES_SERVICE_HOST', value: '' },
    ],
  },
  jaeger: { enabled: true },
  filters: { stamp: readFileSync(join(import.meta.dirname, 'support/stamp-filter.ts'), 'utf8') },
  externalNameAllowList: ['*.svc.cluster.local'],
};

const text = { type: 'string' };
const flag = { type: 'boolean' };
const options = { context: text, image: text, 'restart-api': text, exec: text, keep: flag, help: flag };

try {
  const { values: flags, positionals } = parseArgs({ options, allowPositionals: true });
  if (flags.help) {
    console.log(USAGE);
    process.exit(0);
  }
  const files = positionals.length > 0 ? positionals : globSync('test/cluster/**/*.test.ts', { cwd: ROOT }).sort();
  await withCluster(flags, async (cluster) => {
    await cluster.install(VALUES);
    // The built-in node starts the API server again whenever it ends.
    const restart = cluster.isOurs ? 'kill -KILL "$(cat "$STATE/kube-apiserver.pid")"' : flags['restart-api'];
    const env = { HOPGATE_LOG_LEVEL: 'silent', HOPGATE_TEST_RESTART_API: restart ?? '' };
    if (!flags.exec && files.some((file) => file.endsWith('upgrade.test.ts'))) {
      env.HOPGATE_TEST_OLDER_RELEASE = await prepareOlderRelease(cluster);
    }
    const runner = ['--test', '--test-concurrency=1', '--test-timeout=900000', ...REPORTERS];
    const code = await cluster.run(process.execPath, flags.exec ? [flags.exec] : [...runner, ...files], { env });
    if (code !== 0) throw new Error(flags.exec ? `${flags.exec} failed.` : 'Some cluster tests failed.');
  });
} catch (error) {
  console.error(`\n${error.message}`);
  process.exitCode = 1;
}
