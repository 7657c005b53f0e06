import { chromium } from 'playwright-core';
import { requireTool } from './tools.ts';

/** The system's Chromium, headless. Playwright's own flags keep it from calling home. */
export function launchBrowser(): ReturnType<typeof chromium.launch> {
  const args = ['--disable-gpu', '--disable-quic', '--disable-lcd-text'];
  return chromium.launch({ executablePath: requireTool('chromium'), args });
}
