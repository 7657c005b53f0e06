import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command, InvalidArgumentError } from 'commander';
import { Stage } from './harness/stage.ts';
import { readingLines, TABLE_HEAD, targetLines } from './report.ts';
import { PROXIES, ROWS, type Row, withBuilds } from './rows.ts';

const ROOT = join(import.meta.dirname, '..');
const SCENARIO_FOLDER = join(import.meta.dirname, 'scenarios');
const SCENARIOS = (existsSync(SCENARIO_FOLDER) ? readdirSync(SCENARIO_FOLDER) : [])
  .filter((file) => file.endsWith('.ts'))
  .map((file) => file.slice(0, -'.ts'.length));

interface Flags {
  proxies: (keyof typeof PROXIES)[];
  rounds: number;
  seconds: number;
  warmUp: number;
  nodeFlag: string[];
  hopgate?: string;
  beside: string[];
  without: string[];
}

function count(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('It must be a whole number above 0.');
  return Number(text);
}

function proxyList(text: string): string[] {
  const names = text.split(',');
  if (names.every((name) => Object.hasOwn(PROXIES, name))) return names;
  throw new InvalidArgumentError(`The proxies are ${Object.keys(PROXIES).join(', ')}.`);
}

/** The compiled command is the one that the package and the image hold. */
function hopgateCommand({ hopgate, proxies }: Flags): string {
  if (hopgate !== undefined) return hopgate;
  if (!proxies.includes('hopgate')) return join(ROOT, 'cli/main.ts');
  const { status } = spawnSync('npm', ['run', '--silent', 'build'], { cwd: ROOT, stdio: 'inherit' });
  if (status !== 0) throw new Error('The build failed. --hopgate cli/main.ts runs the TypeScript as it is.');
  return join(ROOT, 'dist/cli/main.js');
}

/** Virtual machines often give only a brand for a name, and ratios differ between the families of one. */
function processor(): string {
  const info = readFileSync('/proc/cpuinfo', 'utf8');
  const field = (names: string) => new RegExp(`^(?:${names})\\s*: (.+)`, 'm').exec(info)?.[1] ?? 'unknown';
  const [family, model] = [field('cpu family|CPU architecture'), field('model|CPU part')];
  return `${field('model name|CPU implementer')}, family ${family}, model ${model}`;
}

function repeated(value: string, earlier: string[]): string[] {
  return [...earlier, value];
}

async function runRows(rows: Row[], flags: Flags): Promise<void> {
  const { rounds, seconds, warmUp } = flags;
  const stage = new Stage({ rounds, seconds, warmUp, hopgate: [...flags.nodeFlag, hopgateCommand(flags)] });
  await stage.startOrigin();
  console.log(`Node ${process.versions.node}; medians of ${rounds} rounds of ${seconds} s`);
  for (const [i, path] of flags.beside.entries()) console.log(`#${i + 2} is ${path}`);
  const chosen = flags.proxies.map((name) => PROXIES[name]);
  const table: string[] = [];
  for (const whole of rows) {
    const entrants = whole.entrants.filter(
      ({ start, label }) => chosen.includes(start) && !flags.without.includes(label),
    );
    if (entrants.length === 0) continue;
    const row = withBuilds({ ...whole, entrants }, flags.beside);
    console.log(`\n${row.title}`);
    try {
      const readings = await row.measure.take(stage, row.entrants);
      console.log(readingLines(row, readings).join('\n'));
      table.push(...targetLines(row, readings));
    } catch (error) {
      console.error(`  ${(error as Error).message}`);
      table.push(`| ${row.title} | | | | failed |`);
      process.exitCode = 1;
    }
  }
  if (table.length > 0) console.log(`\n${[...TABLE_HEAD, ...table].join('\n')}`);
}

async function run(names: string[], flags: Flags): Promise<void> {
  const isRow = (name: string) => Object.hasOwn(ROWS, name);
  const scenarios = names.filter((name) => !isRow(name)).map((name) => name.replace(/^scenarios\//, ''));
  const unknown = scenarios.find((name) => !SCENARIOS.includes(name));
  if (unknown !== undefined) throw new Error(`There is no row or scenario "${unknown}": --help lists them.`);
  console.log(processor());
  if (scenarios.length > 0) hopgateCommand(flags);
  // First, as the rows pin this process, and so its children, to one core.
  for (const name of scenarios) {
    const script = join(SCENARIO_FOLDER, `${name}.ts`);
    if (spawnSync(process.execPath, [...flags.nodeFlag, script], { stdio: 'inherit' }).status !== 0)
      process.exitCode = 1;
  }
  const rows = names.length === 0 ? Object.values(ROWS) : names.filter(isRow).map((name) => ROWS[name] as Row);
  if (rows.length > 0) await runRows(rows, flags);
}

const rowList = Object.entries(ROWS).map(([name, { title }]) => `  ${name.padEnd(15)}${title}`);
const program = new Command('npm run bench --')
  .description('Runs Hopgate, Envoy and nginx on the same work, each on one core, and sets the figures beside targets.')
  .argument('[names...]', 'rows and scenarios; none runs every row')
  .option('--proxies <list>', 'which to run, separated by commas', proxyList, Object.keys(PROXIES))
  .option('--rounds <count>', 'timed rounds for each proxy', count, 9)
  .option('--seconds <count>', "each proxy's part of a round", count, 2)
  .option('--warm-up <seconds>', 'load before the first round', count, 10)
  .option('--without <label>', 'an entrant to leave out; may be repeated', repeated, [])
  .option('--node-flag <flag>', 'for Hopgate, as in --node-flag=--cpu-prof', repeated, [])
  .option('--hopgate <file>', 'the command that the rows run, such as dist/cli/main.js; nothing is then built')
  .option(
    '--beside <file>',
    "another build's dist/cli/main.js, to take turns with this one; may be repeated",
    repeated,
    [],
  )
  .addHelpText('after', `\nRows:\n${rowList.join('\n')}\n\nScenarios (as scenarios/NAME where a row has the name):`)
  .addHelpText('after', `  ${SCENARIOS.join(', ')}`)
  .action(run);

// Exiting is what stops the children.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));
await program.parseAsync().catch((error) => program.error(error.message));
process.exit();
