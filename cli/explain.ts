import { type Command, Option } from 'commander';
import { addIngressOptions, type IngressFlags, ingressOptions } from './ingress.ts';

interface ExplainOptions extends IngressFlags {
  file: string[];
  header?: string[];
  data?: string;
  gateway?: string;
  clientAddress: string;
  mergeSlashes: 'on' | 'off';
  redirected?: boolean;
  json?: boolean;
}

const EXAMPLES = `
Nothing is sent, but a token makes it fetch its policy's jwksUri. The URL's port picks the listener.
A redirect's next hop depends on the backend's answer: to see that hop, explain its URL with --redirected.

Examples:
  hopgate explain -f manifests/ GET http://localhost:8080/downloads/report.pdf -H 'X-Tenant: acme'
  hopgate explain -f manifests/ --redirected GET http://localhost:8080/private/report.pdf
  hopgate explain -f gateway.yaml routes.yaml POST https://api.example.com/v1/chat --json
  hopgate explain -f manifests/ tls://db.example.com:443`;

export function register(program: Command): void {
  const command = program
    .command('explain')
    .description('Show the route, policies, bucket keys and cache key that a request would get, and why')
    .usage('-f <path...> [options] <method> <url>')
    .argument('[request...]', 'a method and a URL')
    .requiredOption('-f, --file <path...>', 'manifest files or folders; - reads standard input')
    .option('-H, --header <header>', 'a request header, as "Name: value"; repeatable', collect)
    .option('-d, --data <text>', "the request's body, for descriptors that read it")
    .option('--client-address <ip>', "the client's address", '127.0.0.1')
    .option('--gateway <name>', 'the Gateway, where several have that port')
    .addOption(new Option('--merge-slashes <on|off>', 'as the gateway has it').choices(['on', 'off']).default('on'))
    .option('--redirected', 'take the request as the target of an internal redirect, which may reach internal routes')
    .option('--json', 'print one JSON object')
    .addHelpText('after', EXAMPLES)
    .action(explain);
  addIngressOptions(command);
}

function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

async function explain(words: string[], options: ExplainOptions, command: Command): Promise<void> {
  const { readQuestion, splitArguments } = await import('./explain/question.ts');
  const { files, request } = splitArguments(options.file, words);
  const question = readQuestion(request, options);
  if (typeof question === 'string') return command.error(`error: ${question}`, { exitCode: 2 });

  const [{ reviewManifests }, { formatDiagnostic }, { explainRequest }, { explainConnection }, text] =
    await Promise.all([
      import('../operator/manifests/review.ts'),
      import('../operator/manifests/diagnostic.ts'),
      import('./explain/explanation.ts'),
      import('./explain/connection.ts'),
      import('./explain/text.ts'),
    ]);
  const review = await reviewManifests(files, ingressOptions(options));
  for (const diagnostic of review.diagnostics) console.error(formatDiagnostic(diagnostic));
  if (!review.applies) process.exitCode = 1;
  if (!review.applies && review.gateways.size === 0) return;
  const explanation = explainConnection(review, question) ?? (await explainRequest(review, question));
  const lines = 'connection' in explanation ? text.connectionLines(explanation) : text.explanationLines(explanation);
  console.log(options.json ? JSON.stringify(explanation, undefined, 2) : lines.join('\n'));
}
