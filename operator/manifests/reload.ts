import type { GatewayConfig } from '../../gateway/config.ts';
import { ownFile } from '../../gateway/services/own-files.ts';
import type { ConfigReading, ConfigRequest } from './configs.ts';
import { listFiles } from './files.ts';
import { fingerprint, watchManifests } from './watch.ts';

/**
 * Manifests over this size are read in a child process. Reading 5,000 routes in this one would block every request for
 * seconds, and leave the heap some 200 MiB larger.
 */
const LARGE_BYTES = 64 * 1024;

/** Manifest files as a source of gateway configs, for `hopgate run`. */
export class ManifestSource {
  readonly #paths: string[];
  readonly #report: (line: string) => void;
  readonly #filterNames: string[] | undefined;
  readonly #ingress: ConfigRequest['ingress'];

  #readAt: string | undefined;
  /** The files of the last successful read. */
  #files: string[] = [];

  constructor(
    paths: string[],
    report: (line: string) => void,
    filterNames?: string[],
    ingress?: ConfigRequest['ingress'],
  ) {
    this.#ingress = ingress;
    this.#filterNames = filterNames;
    this.#paths = paths;
    this.#report = report;
  }

  /** Throws on input that the API server would reject. Problems that would go in a status are only reported. */
  async read(): Promise<GatewayConfig[]> {
    this.#readAt ??= fingerprint(this.#paths);
    const request = {
      paths: this.#paths,
      previousFiles: this.#files,
      filterNames: this.#filterNames,
      ingress: this.#ingress,
    };
    const { errors, problems, files, configs } = await (isLarge(this.#paths)
      ? readInChild(request)
      : readInProcess(request));
    if (errors.length > 0) throw new Error(errors.join('\n'));
    for (const problem of problems) this.#report(problem);
    if (Object.keys(configs).length === 0) {
      throw new Error(`There is no Gateway of the class hopgate to serve in ${this.#paths.join(', ')}`);
    }
    this.#files = files;
    return Object.values(configs);
  }

  /** Applies each later version of the files, one at a time. A broken one leaves the last good one in place. */
  follow(apply: (configs: GatewayConfig[]) => Promise<void>): { stop(): void } {
    let last: Promise<void> = Promise.resolve();
    let queued = false;
    const reload = async (): Promise<void> => {
      queued = false;
      try {
        await apply(await this.read());
      } catch (error) {
        this.#report(`${(error as Error).message}\nStill serving the last good configuration`);
      }
    };
    const enqueue = (): void => {
      if (!queued) last = last.then(reload);
      queued = true;
    };
    const watcher = watchManifests(this.#paths, enqueue, this.#readAt);
    return { stop: () => watcher.close() };
  }
}

/** A pipe can be read only by this process. */
function isLarge(paths: string[]): boolean {
  const files = listFiles(paths);
  return files.every(({ version }) => version !== '') && files.reduce((sum, { size }) => sum + size, 0) > LARGE_BYTES;
}

async function readInProcess(request: ConfigRequest): Promise<ConfigReading> {
  return (await import('./configs.ts')).readConfigs(request);
}

async function readInChild(request: ConfigRequest): Promise<ConfigReading> {
  const { fork } = await import('node:child_process');
  const script = ownFile('operator/manifests/configs-process.ts');
  return new Promise((resolve, reject) => {
    fork(script, { execArgv: [], stdio: ['ignore', 'ignore', 'inherit', 'ipc'] })
      .once('message', (reading) => resolve(reading as ConfigReading))
      .on('error', reject)
      .once('disconnect', () => reject(new Error('The process that reads the manifests ended without an answer')))
      .send(request);
  });
}
