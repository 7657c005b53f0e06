import type { Command } from 'commander';
import { addIngressOptions, type IngressFlags, ingressOptions } from './ingress.ts';

interface CheckOptions extends IngressFlags {
  file: string[];
  json?: boolean;
  strict?: boolean;
}

const EXAMPLES = `
Exits with 0 when there is no problem, and with 1 when there is any. Warnings count only with --strict.

Examples:
  hopgate check -f manifests/
  hopgate check -f gateway.yaml routes.yaml --json
  helm template shop ./chart | hopgate check -f -`;

export function register(program: Command): void {
  const command = program
    .command('check')
    .description('Show the statuses that the operator would write, and every problem with its file and line')
    .requiredOption('-f, --file <path...>', 'manifest files or folders; - reads standard input')
    .option('--json', 'print one JSON object')
    .option('--strict', 'fail on warnings too')
    .addHelpText('after', EXAMPLES)
    .action(check);
  addIngressOptions(command);
}

async function check({ file, json, strict, ...flags }: CheckOptions): Promise<void> {
  const [{ reviewManifests }, { formatDiagnostic }, { counted, statusLines }] = await Promise.all([
    import('../operator/manifests/review.ts'),
    import('../operator/manifests/diagnostic.ts'),
    import('../operator/manifests/status-text.ts'),
  ]);
  const { resources, statuses, diagnostics } = await reviewManifests(file, ingressOptions(flags));
  const problems = diagnostics.filter(({ warning }) => !warning);
  const warnings = diagnostics.filter(({ warning }) => warning);
  const ok = (strict ? diagnostics : problems).length === 0;
  process.exitCode = ok ? 0 : 1;
  if (json) {
    console.log(JSON.stringify({ ok, problems, warnings, statuses }, undefined, 2));
    return;
  }
  const found = problems.length === 0 ? 'No problems' : counted(problems.length, 'problem');
  const warned = warnings.length === 0 ? '' : ` and ${counted(warnings.length, 'warning')}`;
  const verdict = `${found}${warned} in ${counted(resources.length, 'resource')}.`;
  const sections = [statusLines(statuses), diagnostics.map(formatDiagnostic), [verdict]];
  console.log(sections.flatMap((lines) => lines.join('\n') || []).join('\n\n'));
}
