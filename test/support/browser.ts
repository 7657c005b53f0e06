import { chromium } from 'playwright-core';
import { requireTool } from './tools.ts';

/** The system's Chromium, headless. Playwright's own flags keep it from calling home. */
export function launchBrowser(): ReturnType<typeof chromium.launch> {
  const args = ['--disable-gpu', '--disable-quic', '--disable-lcd-text'];
  return chromium.launch({ executablePath: requireTool('chromium'), args });
}

/** `problems` gathers what the console would show in red, which includes all that the CSP stops. */
export async function newPage(t, browser, options) {
  const page = await browser.newPage(options);
  t.after(() => page.close());
  const [problems, urls] = [[], []];
  page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
  page.on('pageerror', (error) => problems.push(error.message));
  page.on('request', (request) => urls.push(request.url()));
  return { page, problems, urls };
}
