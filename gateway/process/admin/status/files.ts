import { readdir, readFile } from 'node:fs/promises';
import { extname, join } from 'node:path';
import { ownFile } from '../../../services/own-files.ts';
import type { AdminReply } from '../target.ts';

const FOLDER = ownFile('gateway/process/admin/status/page');

const TYPES: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.svg': 'image/svg+xml',
};

/** With Trusted Types and no policy, the browser refuses to turn any string into markup. */
const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

const HEADERS = {
  'Content-Security-Policy': POLICY.join('; '),
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Referrer-Policy': 'no-referrer',
};

/** Only a name that the folder lists is read, so none can lead out of it. */
export async function readPageFile(name: string): Promise<AdminReply | undefined> {
  const type = TYPES[extname(name)];
  if (type === undefined || !(await readdir(FOLDER)).includes(name)) return undefined;
  return { status: 200, type, body: await readFile(join(FOLDER, name), 'utf8'), headers: HEADERS };
}
