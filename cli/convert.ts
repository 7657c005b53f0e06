import type { Command } from 'commander';
import { addIngressOptions, type IngressFlags, ingressOptions } from './ingress.ts';

const EXAMPLES = `
It converts the Ingresses of all classes, unless --ingress-class names some. Give it all that share a host, and
the Services whose ports they name. With no Gateway in the files, routes attach to the chart's.

Examples:
  hopgate convert -f manifests/ > routes.yaml
  kubectl get ingressclasses,ingresses,services -A -o yaml | hopgate convert -f - --ingress-gateway edge/public`;

export function register(program: Command): void {
  const command = program
    .command('convert')
    .description('Print Ingresses as Gateway API resources and policies, and on standard error what differs')
    .requiredOption('-f, --file <path...>', 'manifest files or folders; - reads standard input')
    .addHelpText('after', EXAMPLES)
    .action(convert);
  addIngressOptions(command, 'convert only');
}

async function convert({
  file,
  ingressClass = ['*'],
  ingressGateway,
}: IngressFlags & { file: string[] }): Promise<void> {
  const { convertManifests } = await import('../operator/manifests/convert.ts');
  const { yaml, notes } = await convertManifests(file, {
    classes: ingressClass,
    ...ingressOptions({ ingressClass, ingressGateway }),
  });
  process.stdout.write(yaml);
  for (const note of notes) console.error(note);
}
