import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { kubectl } from './kubectl.ts';

/** The environment in which commands act as a new service account of the namespace. */
export async function actingAs(t, namespace, account) {
  await namespace.kubectl(['create', 'serviceaccount', account]);
  const config = JSON.parse(await kubectl(['config', 'view', '--minify', '--flatten', '-o', 'json']));
  config.users[0].user = { token: await namespace.kubectl(['create', 'token', account]) };
  const folder = mkdtempSync(join(tmpdir(), 'hopgate-user-'));
  t.after(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'config'), JSON.stringify(config));
  return { KUBECONFIG: join(folder, 'config') };
}
