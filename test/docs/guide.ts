// Follows a guide as its reader would: it saves the files, runs the commands, and expects the output that is shown.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { ROOT, scratchFolder } from '../support/command.ts';
import { freePort } from '../support/ports.ts';
import { requireTool } from '../support/tools.ts';
import { eventually } from '../support/wait.ts';

const GATEWAY = blocksOf('setup.md').find(({ file }) => file === 'gateway.yaml');
const STARTED = /Ready to accept connections|on port \d+|^Serving /m;

/** The guide's fenced blocks, each with the heading above it. A YAML block begins with the name of its file. */
export function blocksOf(name) {
  const page = readFileSync(join(ROOT, 'docs/guides', name), 'utf8');
  return [...page.matchAll(/^```(\w+)\n(.*?)^```$/gms)].map(({ 1: language, 2: text, index }) => {
    const section = [...page.slice(0, index).matchAll(/^## (.*)/gm)].at(-1)?.[1] ?? '';
    const file = language === 'yaml' ? /^# (\S+\.yaml)\n/.exec(text)[1] : undefined;
    return { language, text, file, section };
  });
}

/** A shell in a checkout that is set up as setup.md says. Each of `usualPorts` is swapped for a free one in all that it is given. */
export async function openShell(t, usualPorts = [], variables = {}) {
  const jobs = [];
  t.after(() => Promise.all(jobs.map(stop)));
  const folder = scratchFolder(t);
  const ports = {};
  for (const port of [9901, ...usualPorts]) ports[port] = await freePort();
  const localise = (text) =>
    text.replace(/(?<=port"?:? ?|PORT=|127\.0\.0\.1:|localhost:)\d+/g, (port) => ports[port] ?? port);

  function save(file, text, mode) {
    mkdirSync(dirname(join(folder, file)), { recursive: true });
    writeFileSync(join(folder, file), localise(text), { mode });
  }
  const program = (name, script) => save(`bin/${name}`, `#!/bin/sh\n${script}\n`, 0o755);
  for (const name of ['examples', 'charts']) symlinkSync(join(ROOT, name), join(folder, name));
  program('hopgate', `exec '${process.execPath}' '${join(ROOT, 'cli/main.ts')}' "$@"`);
  program('npx', `shift; exec '${process.execPath}' "$@"`);
  for (const tool of ['curl', 'openssl', 'redis-server']) program(tool, `exec '${requireTool(tool)}' "$@"`);
  program('redis-cli', `exec '${join(dirname(requireTool('redis-server')), 'redis-cli')}' "$@"`);
  save(GATEWAY.file, GATEWAY.text);
  const env = {
    ...process.env,
    PATH: join(folder, 'bin') + delimiter + process.env.PATH,
    HOPGATE_ADMIN: `127.0.0.1:${ports[9901]}`,
    no_proxy: '*',
    ...variables,
  };

  function start(line) {
    const child = spawn('sh', ['-c', localise(line)], { cwd: folder, env, detached: true });
    const job = { child, output: '', closed: once(child, 'close') };
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (text) => {
        job.output += text;
      });
    }
    return job;
  }

  function stop({ child, closed }) {
    if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid, 'SIGKILL');
    return closed;
  }

  /** Gives what the line printed. One that ends in `&` becomes a job, which `kill %N` ends. */
  async function run(line) {
    if (line.startsWith('kill %')) {
      await Promise.all(line.match(/\d+/g).map((number) => stop(jobs[number - 1])));
      return '';
    }
    const job = start(line.replace(/ &$/, ''));
    if (line.endsWith(' &')) {
      jobs.push(job);
      await eventually(() => STARTED.test(job.output) || job.child.exitCode !== null, { timeout: 90_000 });
      assert.equal(job.child.exitCode, null, `${line} ended with:\n${job.output}`);
    } else assert.equal((await job.closed)[0], 0, `${line} failed with:\n${job.output}`);
    return job.output;
  }

  /** Runs each `$` line. The lines under it must be among those that it prints, with any text for `...`. */
  async function replay(transcript) {
    for (const step of transcript.split(/^\$ /m).slice(1)) {
      const [line, ...promised] = step.trimEnd().split('\n');
      const check = async () => {
        const output = await run(line);
        for (const text of promised) {
          const pattern = new RegExp(`^${localise(text).split('...').map(RegExp.escape).join('.*')}\\s*$`, 'm');
          assert.match(output, pattern, `${line} did not show "${text}":\n${output}`);
        }
      };
      // A cost is settled in Redis just after its response has ended, and an alert is sent later still.
      await (/^hopgate usage|\/alerts$/.test(line) ? eventually(check) : check());
    }
  }

  async function follow({ language, text, file }) {
    if (file !== undefined) save(file, text);
    else if (language === 'console') await replay(text);
    else if (language === 'sh') for (const line of text.trimEnd().split('\n')) await run(line);
  }

  return { folder, ports, jobs, save, program, run, follow };
}
