import type { V1EnvVar } from '@kubernetes/client-node';

const REFERENCE = /\$\(([^()]+)\)/g;

/**
 * A container's variables, each name once and each after those that it refers to. Kubernetes expands `$(NAME)` only
 * from earlier variables, and server-side apply refuses a name that comes twice, so the last of a name wins.
 */
export function orderVariables(variables: V1EnvVar[]): V1EnvVar[] {
  const unplaced = new Map(variables.map((variable) => [variable.name, variable]));
  const ordered: V1EnvVar[] = [];
  function place(name: string): void {
    const variable = unplaced.get(name);
    if (variable === undefined) return;
    // Removing it first ends a cycle of references.
    unplaced.delete(name);
    for (const [, referred = ''] of (variable.value ?? '').matchAll(REFERENCE)) place(referred);
    ordered.push(variable);
  }
  for (const { name } of variables) place(name);
  return ordered;
}
