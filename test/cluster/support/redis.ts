// The bundled Redis's pod, and a volume for it.
import assert from 'node:assert/strict';
import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isReady } from './gateways.ts';
import { IS_BUILT_IN, kubectl, system, until } from './kubectl.ts';

export const isOnClaim = ({ spec }) => spec.volumes.some(({ persistentVolumeClaim }) => persistentVolumeClaim);

/** The one Redis pod, once it is ready and `isNext` says that it is the one awaited. */
export function redisPod(isNext = () => true) {
  return until(async () => {
    const [pod, ...others] = await system.list('pods', '-l', 'app.kubernetes.io/name=hopgate-redis');
    assert.ok(others.length === 0 && isReady(pod) && isNext(pod));
    return pod;
  }, 120_000);
}

/** Resolves with the pod that has taken the place of the one that `act` was given. */
export async function replacingRedis(act) {
  const { uid, name } = (await redisPod()).metadata;
  await act(`pod/${name}`);
  return redisPod(({ metadata }) => metadata.uid !== uid);
}

/**
 * Gives the built-in cluster a default StorageClass with one volume, as it has no provisioner; any other has its own.
 * Afterwards the claim goes, and Redis's Deployment with it: call this before adding the hook that installs the chart again.
 */
export function defaultStorage(t) {
  const path = mkdtempSync(join(tmpdir(), 'hopgate-redis-'));
  chmodSync(path, 0o777);
  const annotations = { 'storageclass.kubernetes.io/is-default-class': 'true' };
  const spec = {
    storageClassName: 'test',
    capacity: { storage: '1Gi' },
    accessModes: ['ReadWriteOnce'],
    hostPath: { path },
  };
  const provisioner = 'kubernetes.io/no-provisioner';
  const items = [
    { apiVersion: 'v1', kind: 'PersistentVolume', metadata: { name: 'redis' }, spec },
    { apiVersion: 'storage.k8s.io/v1', kind: 'StorageClass', metadata: { name: 'test', annotations }, provisioner },
  ];
  const input = JSON.stringify({ apiVersion: 'v1', kind: 'List', items });
  t.after(async () => {
    await kubectl(['delete', '--ignore-not-found', '--wait=false', '-f', '-'], { input });
    await system.kubectl(['delete', '--ignore-not-found', 'deployment/hopgate-redis', 'pvc/hopgate-redis']);
    if (IS_BUILT_IN) await kubectl(['wait', '--for=delete', 'persistentvolume/redis']);
    rmSync(path, { recursive: true });
  });
  return { provide: async () => IS_BUILT_IN && kubectl(['create', '-f', '-'], { input }) };
}
