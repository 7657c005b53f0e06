import { tokenList } from '../../engine/headers.ts';
import type { Coding } from './encoder.ts';

const MEMBER = /^([^\s;]+)\s*(?:;\s*q\s*=\s*([01](?:\.\d*)?))?$/;

/** The coding that Accept-Encoding weighs highest, and of equals the first offered (RFC 9110 section 12.5.3). */
export function chooseCoding(accepted: string | undefined, offered: readonly Coding[]): Coding | undefined {
  const weights = new Map<string, number>();
  for (const member of tokenList(accepted)) {
    const [, name, weight = '1'] = MEMBER.exec(member) ?? [];
    if (name !== undefined) weights.set(name === 'x-gzip' ? 'gzip' : name, Number(weight));
  }
  const weightOf = ({ name }: Coding): number => weights.get(name) ?? weights.get('*') ?? 0;
  const highest = Math.max(...offered.map(weightOf));
  if (highest <= 0 || highest < (weights.get('identity') ?? 0)) return undefined;
  return offered.find((coding) => weightOf(coding) === highest);
}
