import type { GatewayConfig, Policies } from '../../../config.ts';

export function isCached({ policies }: { policies: Policies }): boolean {
  return policies.cache !== undefined;
}

/** Where some rule of a namespace caches, so that a write anywhere else costs no purge. It errs towards yes. */
export class CachedPaths {
  /** By namespace, without their final slashes. */
  readonly #prefixes = new Map<string, Set<string>>();
  readonly #isEverywhere: boolean;

  constructor(configs: GatewayConfig[]) {
    this.#isEverywhere = configs.some(({ listeners }) => Object.values(listeners).some(isCached));
    for (const { namespace, rules } of configs.flatMap(({ routes }) => Object.values(routes))) {
      for (const { path } of rules.filter(isCached).flatMap(({ matches }) => matches)) {
        const prefix = path.type === 'RegularExpression' ? '' : path.value.replace(/\/$/, '');
        this.#prefixes.set(namespace, (this.#prefixes.get(namespace) ?? new Set()).add(prefix));
      }
    }
  }

  /** Without a path: whether it caches at all. */
  has(namespace: string, path?: string): boolean {
    const prefixes = this.#prefixes.get(namespace);
    if (this.#isEverywhere || prefixes === undefined || path === undefined)
      return this.#isEverywhere || prefixes !== undefined;
    for (let end = 0; end !== -1; end = path.indexOf('/', end + 1)) if (prefixes.has(path.slice(0, end))) return true;
    return prefixes.has(path);
  }
}
