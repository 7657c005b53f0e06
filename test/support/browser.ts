import { chromium } from 'playwright-core';
import { requireTool } from './tools.ts';

/** The system's Chromium, headless. Playwright's own flags keep it from calling home. */
export function launchBrowser(): ReturnType<typeof chromium.launch> {
  return chromium.launch({ executablePath: requireTool('chromium'), args: ['--disable-gpu', '--disable-quic'] });
}
