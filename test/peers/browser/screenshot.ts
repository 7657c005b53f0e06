// `npm run screenshot [FILE] [dark]`: the status page of `npm start`, after a few downloads, for the manual.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { launchBrowser } from '../../support/browser.ts';
import { requireTool } from '../../support/tools.ts';

const ROOT = join(import.meta.dirname, '../../..');
const [path = join(ROOT, 'docs/images/status-page.png'), theme] = process.argv.slice(2);

/** The tenant and the file of each. The last of acme's is over its quota. */
const DOWNLOADS = [
  ['initech', 'hello.txt'],
  ['acme', 'report.csv'],
  ['globex', 'hello.txt'],
  ['acme', 'report.csv'],
  ['globex', 'hello.txt'],
  ['acme', 'report.csv'],
  ['globex', 'report.csv'],
  ['acme', 'report.csv'],
  ['globex', 'report.csv'],
];

const browser = await launchBrowser();
const example = spawn(process.execPath, [join(ROOT, 'examples/downloads/start.ts')], {
  stdio: ['ignore', 'pipe', 'inherit'],
});
try {
  let tour = '';
  example.stdout.on('data', (text) => {
    tour += text;
  });
  while (!tour.includes('Ctrl-C')) {
    if (example.exitCode !== null) throw new Error('The example did not start');
    await sleep(100);
  }
  const [gateway, statusPage = ''] = tour.match(/http:\/\/127\.0\.0\.1:\d+/g) ?? [];
  const colorScheme = theme === 'dark' ? 'dark' : 'light';
  const page = await browser.newPage({ viewport: { width: 1280, height: 960 }, colorScheme });
  await page.goto(statusPage);
  for (const [tenant, file] of DOWNLOADS) {
    await sleep(1100);
    const response = await fetch(`${gateway}/downloads/${file}`, {
      headers: { Authorization: `Bearer ${tenant}-key` },
    });
    await response.arrayBuffer();
  }
  const rows = page.locator('.request');
  await rows.nth(DOWNLOADS.length - 1).waitFor();
  await sleep(1500);
  await rows.filter({ hasText: 'rate_limited' }).first().click();
  const { y = 0, height = 0 } = (await page.locator('#backends').boundingBox()) ?? {};
  const image = await page.screenshot({
    fullPage: true,
    clip: { x: 0, y: 0, width: 1280, height: y + height + 12 },
  });
  // A palette takes a third of the bytes.
  writeFileSync(path, execFileSync(requireTool('pngquant'), ['--nofs', '--speed=1', '-'], { input: image }));
} finally {
  await browser.close();
  if (example.kill()) await once(example, 'exit');
}
