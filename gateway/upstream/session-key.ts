import { createHmac, randomBytes } from 'node:crypto';
import { existsSync, linkSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { log } from '../services/log.ts';

/** A truncated HMAC of `about`. */
export function sign(key: string, about: string, length: number): string {
  return createHmac('sha256', key).update(about).digest('base64url').slice(0, length);
}

let own: string | undefined;

/** The session key where no operator provides one. It is kept in a file, so that restarts and workers share it. */
export function machineSessionKey(): string {
  own ??= process.env.HOPGATE_SESSION_KEY || storedKey();
  return own;
}

function storedKey(): string {
  const fresh = randomBytes(32).toString('hex');
  try {
    const folder = join(process.env.XDG_STATE_HOME || join(homedir(), '.local', 'state'), 'hopgate');
    const file = join(folder, 'session-key-v1');
    if (!existsSync(file)) {
      mkdirSync(folder, { recursive: true, mode: 0o700 });
      createOnce(file, fresh);
    }
    const stored = readFileSync(file, 'utf8').trim();
    if (stored === '') throw new Error(`${file} is empty`);
    return stored;
  } catch (error) {
    const reason = (error as Error).message;
    log.warn(
      { reason },
      'No key for sticky sessions can be stored, so they hold in this process alone. Set HOPGATE_SESSION_KEY',
    );
    return fresh;
  }
}

/** If workers race, one wins, and none sees a partly written file. */
function createOnce(file: string, text: string): void {
  const draft = `${file}.${process.pid}`;
  writeFileSync(draft, text, { mode: 0o600 });
  try {
    linkSync(draft, file);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
  } finally {
    rmSync(draft);
  }
}
