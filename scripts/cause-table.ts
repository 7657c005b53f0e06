// The manual's table of Proxy-Status causes. Each feature defines its own, so they are gathered from the source's text.
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { REASONS } from '../gateway/filters/redirect/outcomes.ts';
import { MEANINGS } from './cause-meanings.ts';
import { withTable } from './marked-table.ts';

/** The ways in which the source defines a cause. Where no status is written, it varies. */
const DEFINITIONS = [
  /\b(?:cause|denial|ownReply)\(\s*'(?<name>\w+)',\s*(?<status>\d{3})?/g,
  /\bname: '(?<name>\w+)',\s*status: (?<status>\d{3})?[\w.]*,\s*error:/g,
  /details="(?<name>\w+)"/g,
];

function definedCauses(folder: string): Map<string, string | undefined> {
  const source = globSync('**/*.ts', { cwd: folder }).map((file) => readFileSync(join(folder, file), 'utf8'));
  const found = DEFINITIONS.flatMap((pattern) => [...source.join('\n').matchAll(pattern)]);
  return new Map(found.map(({ groups }) => [groups?.name ?? '', groups?.status]));
}

/** Throws where a cause has no meaning, or a meaning no cause. */
export function withCauseTable(page: string, folder: string): string {
  const statuses = definedCauses(folder);
  const unexplained = [...statuses.keys()].filter((name) => !(name in MEANINGS));
  if (unexplained.length > 0) throw new Error(`Explain ${unexplained.join(', ')} in scripts/cause-meanings.ts`);
  const gone = Object.keys(MEANINGS).filter((name) => !statuses.has(name));
  if (gone.length > 0) throw new Error(`scripts/cause-meanings.ts has ${gone.join(', ')}, which no source defines`);

  const rows = [
    ...[...statuses].map(([name, status]) => `| \`${name}\` | ${status ?? 'Varies'} | ${MEANINGS[name]} |`),
    ...Object.entries(REASONS).map(([reason, meaning]) => `| \`redirect_${reason}\` | 500 | ${meaning}. |`),
  ];
  return withTable(page, 'causes', ['Cause', 'Status', 'Meaning'], rows.sort());
}
