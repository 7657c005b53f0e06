import assert from 'node:assert/strict';
import { helm, system, until } from './kubectl.ts';

/** Waits until nothing of the release is left in its namespace, not even what the operator made. */
export function expectNoRelease() {
  return until(async () =>
    assert.deepEqual(await system.list('pods,deployments,services,hpa,pdb,gateways,secrets'), []),
  );
}

export async function uninstall() {
  await helm(['uninstall', 'hopgate', '--wait']);
  await expectNoRelease();
}
