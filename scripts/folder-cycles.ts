// Part of `npm run lint`. Biome refuses circles of files; two folders can still import each other through different ones.
import { globSync, readFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';

const RELATIVE_IMPORT = /(?:from |import\(|^import )'(\.[^']+)'/gm;

/** The two sibling folders that an import leads from and to, if it leaves one for another. */
function siblingsOf(file: string, target: string): [string, string] | undefined {
  const from = dirname(file).split(sep);
  const to = dirname(target).split(sep);
  const depth = from.findIndex((name, index) => name !== to[index]);
  if (depth === -1 || depth === to.length) return undefined;
  return [join(...from.slice(0, depth + 1)), join(...to.slice(0, depth + 1))];
}

/** By folder, the siblings that it imports, each with one such import. */
const imports = new Map<string, Map<string, string>>();
for (const file of globSync('{bench,cli,examples,gateway,operator,scripts}/**/*.{ts,js}')) {
  for (const [, path = ''] of readFileSync(file, 'utf8').matchAll(RELATIVE_IMPORT)) {
    const target = join(dirname(file), path);
    const [from, to] = siblingsOf(file, target) ?? [];
    if (from && to) imports.set(from, (imports.get(from) ?? new Map()).set(to, `${file} imports ${target}`));
  }
}

const checked = new Set<string>();
function check(folder: string, trail: { folder: string; by: string }[]): void {
  const start = trail.findIndex((step) => step.folder === folder);
  if (start !== -1) {
    console.error(['Folders import each other in a circle:', ...trail.slice(start).map(({ by }) => by)].join('\n  '));
    process.exitCode = 1;
  } else if (!checked.has(folder)) {
    checked.add(folder);
    for (const [next, by] of imports.get(folder) ?? []) check(next, [...trail, { folder, by }]);
  }
}
for (const folder of imports.keys()) check(folder, []);
