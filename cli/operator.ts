import { hostname } from 'node:os';
import { type Command, Option } from 'commander';
import { requireNodeForKubernetes } from './runtime.ts';

const CONFIG_PORT = 9443;
/** The kubelet's port, which even a private cluster's firewall lets the API server reach. */
const METERING_PORT = 10_250;
const ADMIN_PORT = 9901;

export function register(program: Command): void {
  program
    .command('operator')
    .description('Run the Kubernetes operator (the Helm chart does this)')
    .addOption(new Option('--settings <folder>', "the chart's settings, certificate and token").default('/etc/hopgate'))
    .addOption(
      new Option('--pod-address <ip>', 'where the other replicas reach this one').env('POD_IP').makeOptionMandatory(),
    )
    .action(async ({ settings: folder, podAddress }: { settings: string; podAddress: string }) => {
      const stopping = new AbortController();
      for (const signal of ['SIGTERM', 'SIGINT']) process.once(signal, () => stopping.abort());
      requireNodeForKubernetes();
      const { loadSettings } = await import('../operator/settings.ts');
      // Loading waits for the API server, and nothing has started that would need an orderly end.
      const leave = () => process.exit(0);
      stopping.signal.addEventListener('abort', leave);
      const settings = await loadSettings(folder);
      stopping.signal.removeEventListener('abort', leave);
      const { runOperator } = await import('../operator/operator.ts');
      const ports = { configPort: CONFIG_PORT, meteringPort: METERING_PORT, adminPort: ADMIN_PORT };
      await runOperator({ settings, podName: hostname(), podAddress, ...ports }, stopping.signal);
      // Calls still in flight would hold the process for their whole deadline; the next leader makes them again.
      process.exit(0);
    });
}
