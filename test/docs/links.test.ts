import assert from 'node:assert/strict';
import { existsSync, globSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { ROOT } from '../support/command.ts';

const pages = globSync(['*.md', 'docs/**/*.md', 'examples/**/*.md'], { cwd: ROOT });
const prose = (page) => readFileSync(join(ROOT, page), 'utf8').replace(/^```.*?^```$/gms, '');

/** As GitHub makes them from headings. */
function anchorsOf(page) {
  const headings = prose(page).match(/(?<=^#+ ).*/gm) ?? [];
  return headings.map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

function linksOf(page) {
  const targets = prose(page).match(/(?<=\]\()[^)\s]+|(?<=(?:src|href)=")[^"]+/g) ?? [];
  return targets
    .filter((target) => !/^[a-z]+:/.test(target))
    .map((target) => {
      const [path, anchor] = target.split('#');
      return { from: `${page}: ${target}`, file: path === '' ? page : join(dirname(page), path), anchor };
    });
}

test('every link in the manual leads to a file, and to a heading in it', () => {
  const links = pages.flatMap(linksOf);
  assert.ok(links.some(({ anchor }) => anchor));
  const works = ({ file, anchor }) => existsSync(join(ROOT, file)) && (!anchor || anchorsOf(file).includes(anchor));
  assert.deepEqual(
    links.filter((link) => !works(link)).map(({ from }) => from),
    [],
  );
});

test('the index lists every page of the manual', () => {
  const listed = ['docs/README.md', ...linksOf('docs/README.md').map(({ file }) => file)];
  assert.deepEqual(
    pages.filter((page) => page.startsWith('docs') && !listed.includes(page)),
    [],
  );
});
