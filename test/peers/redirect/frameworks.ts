// Starts real Django and Rails apps, and fetches the frameworks where they are missing.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';

const VENV = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'hopgate-tools/django');
const PYPI = ['django==5.2.*', 'django-sendfile2==0.7.*'];
const DEBIAN = ['ruby', 'ruby-actionpack', 'ruby-rack', 'ruby-webrick'];

function run(command, ...args) {
  execFileSync(command, args, { env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' }, stdio: 'pipe' });
}

const FRAMEWORKS = {
  Django: {
    program: join(VENV, 'bin/python'),
    check: ['-c', 'import django, django_sendfile'],
    app: 'django_app.py',
    advice: `pip install ${PYPI.join(' ')}, in a virtual environment at ${VENV}`,
    install() {
      run('python3', '-m', 'venv', VENV);
      run(join(VENV, 'bin/pip'), 'install', '--quiet', ...PYPI);
    },
  },
  Rails: {
    program: 'ruby',
    check: ['-e', 'require "action_controller"; require "rack/handler/webrick"'],
    app: 'rails_app.rb',
    advice: `apt-get install ${DEBIAN.join(' ')}`,
    install() {
      run('apt-get', 'update', '-qq');
      run('apt-get', 'install', '-y', '-qq', '--no-install-recommends', ...DEBIAN);
    },
  },
};

/** The port of that framework's app, which hands off the files in `folder` until the test ends. */
export async function startFramework(t, name, folder) {
  const { program, check, app, advice, install } = FRAMEWORKS[name];
  if (spawnSync(program, check).status !== 0) {
    console.error(`Fetching ${name}...`);
    try {
      install();
    } catch (cause) {
      throw new Error(`Install ${name} (${advice}): it could not be fetched.`, { cause });
    }
  }
  const child = spawn(program, [join(import.meta.dirname, 'apps', app), folder], {
    env: { ...process.env, LC_ALL: 'C.UTF-8' },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  t.after(async () => {
    child.kill('SIGKILL');
    await exited;
  });
  for await (const port of createInterface(child.stdout)) return Number(port);
  throw new Error(`The ${name} app ended before it listened`);
}
