import { GATEWAY_API, HOPGATE_API } from '../api/groups.ts';
import { groupOf, KINDS } from '../api/kinds.ts';
import type { KubeClient } from './client.ts';
import type { ApiResource } from './kinds.ts';

/** A bound on discovery calls. A real group has only a few versions. */
const MAX_VERSIONS = 16;

export function isCustom({ apiVersion }: ApiResource): boolean {
  return [GATEWAY_API, HOPGATE_API].includes(groupOf(apiVersion));
}

export function isReadable(kind: string, apiVersion: string): boolean {
  return KINDS.get(kind)?.apiVersions.includes(apiVersion) ?? false;
}

/**
 * The `apiVersion` in which to watch a kind; undefined if it is not installed. A version that we cannot read is still
 * watched, since its resources tell which routes must fail closed.
 */
export async function findVersion(
  client: KubeClient,
  { kind, apiVersion, plural }: ApiResource,
): Promise<string | undefined> {
  const group = await client.find<{ versions?: { groupVersion: string }[] }>(`/apis/${groupOf(apiVersion)}`);
  const served: string[] = [];
  for (const { groupVersion } of group?.versions?.slice(0, MAX_VERSIONS) ?? []) {
    const list = await client.find<{ resources?: { name: string }[] }>(`/apis/${groupVersion}`);
    if (list?.resources?.some(({ name }) => name === plural)) served.push(groupVersion);
  }
  const wanted = [apiVersion, ...(KINDS.get(kind)?.apiVersions ?? [])];
  return wanted.find((candidate) => served.includes(candidate)) ?? served[0];
}
