/** The page with a table between its lines `<!-- NAME:begin -->` and `<!-- NAME:end -->`. */
export function withTable(page: string, name: string, columns: string[], rows: string[]): string {
  const [opening, closing] = [`<!-- ${name}:begin -->`, `<!-- ${name}:end -->`];
  const [begin, end] = [page.indexOf(opening), page.indexOf(closing)];
  if (begin < 0 || end < begin) throw new Error(`The page needs the lines ${opening} and ${closing}`);
  const table = [`| ${columns.join(' | ')} |`, `${'|---'.repeat(columns.length)}|`, ...rows];
  return `${page.slice(0, begin)}${opening}\n${table.join('\n')}\n${page.slice(end)}`;
}
