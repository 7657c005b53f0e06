// The latest release, which this one must be able to upgrade: its files and its image, from this repository's history.
import { execFileSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './setup.ts';

const COMMIT = 'bfddf0d';
export const OLDER_IMAGE = `hopgate:${COMMIT}`;

/** Gives the folder with its files. A user's own cluster must have the image already. */
export async function prepareOlderRelease(cluster) {
  const folder = join(cluster.folder, COMMIT);
  const archive = `${folder}.tar`;
  mkdirSync(folder);
  try {
    execFileSync('git', ['archive', '--output', archive, COMMIT], { cwd: ROOT });
  } catch {
    throw new Error(`The upgrade test needs the commit ${COMMIT}. In a shallow clone, run git fetch --unshallow.`);
  }
  execFileSync('tar', ['-xf', archive], { cwd: folder });
  if (!cluster.isOurs) return folder;
  // The image's build is offline, so npm's cache must hold the versions of that time.
  const install = ['ci', '--prefer-offline', '--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error'];
  execFileSync('npm', install, { cwd: folder });
  await cluster.buildImage(OLDER_IMAGE, folder);
  return folder;
}
