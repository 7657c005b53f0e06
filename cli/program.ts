import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import * as account from './account.ts';
import * as check from './check.ts';
import * as convert from './convert.ts';
import * as explain from './explain.ts';
import * as gateway from './gateway.ts';
import * as operator from './operator.ts';
import * as purge from './purge.ts';
import * as run from './run.ts';
import * as usage from './usage.ts';

const USAGE_ERROR = 2;
const { version } = createRequire(import.meta.url)('hopgate/package.json') as { version: string };

const program = new Command('hopgate')
  .description(
    'An HTTP gateway and Kubernetes operator with internal redirects, cost-based rate limits and a streaming cache',
  )
  .version(version)
  .showSuggestionAfterError()
  .exitOverride()
  .addHelpText(
    'after',
    '\nExamples:\n  hopgate check -f manifests/\n  hopgate run -f manifests/\n  hopgate explain -f manifests/ GET http://localhost:8080/',
  );
for (const command of [run, check, explain, convert, purge, usage, account, operator, gateway])
  command.register(program);

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? 0 : USAGE_ERROR);
  // Exit only after the write, or a pipe would get a long message truncated.
  process.stderr.write(`hopgate: ${error instanceof Error ? error.message : error}\n`, () => process.exit(1));
}
