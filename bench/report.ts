import type { Reading } from './harness/measures.ts';
import { median } from './harness/statistics.ts';
import type { Row, Target } from './rows.ts';

function figure(value: number): string {
  return value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
}

export function readingLines(row: Row, readings: Reading[]): string[] {
  return readings.map(({ label, rounds, mebibytes, remarks }) => {
    const result = `${figure(median(rounds)).padStart(8)} ${row.measure.unit}`;
    const notes = [`${Math.round(mebibytes)} MiB resident`, ...remarks, `rounds: ${rounds.map(figure).join('  ')}`];
    return `  ${label.padEnd(13)}${result}  (${notes.join('; ')})`;
  });
}

/** Lines of a Markdown table. A target whose entrants did not run has none. */
export function targetLines(row: Row, readings: Reading[]): string[] {
  return row.targets.flatMap((target) => {
    const value = measured(target, readings);
    if (value === undefined) return [];
    const { of, over, atLeast, atMost } = target;
    const ownUnit = target.figure === 'memory' ? 'MiB' : row.measure.unit;
    const unit = over === undefined ? ` ${ownUnit}` : 'x';
    const cells = [row.title, over === undefined ? of : `${of} / ${over}`, figure(value) + unit];
    if (atLeast !== undefined) cells.push(`at least ${atLeast}${unit}`, value >= atLeast ? 'met' : 'missed');
    else if (atMost !== undefined) cells.push(`at most ${atMost}${unit}`, value <= atMost ? 'met' : 'missed');
    else cells.push('', '');
    return [`| ${cells.join(' | ')} |`];
  });
}

export const TABLE_HEAD = ['| Work | Figure | Measured | Target | |', '|---|---|---|---|---|'];

/** A ratio is taken within each round, whose turns follow one another, as the machine's speed drifts between rounds. */
function measured({ of, over, figure }: Target, readings: Reading[]): number | undefined {
  const [own, base] = [of, over].map((label) => readings.find((reading) => reading.label === label));
  if (own === undefined || figure === 'memory') return own?.mebibytes;
  if (over === undefined) return median(own.rounds);
  return base && median(own.rounds.map((value, round) => value / (base.rounds[round] as number)));
}
