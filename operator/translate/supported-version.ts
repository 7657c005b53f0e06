import { GATEWAY_API_RELEASE } from '../api/gateway-api.generated.ts';
import { quote } from '../api/schema.ts';
import { type Condition, condition, type Finding } from './conditions.ts';
import type { ResourceEntry } from './entry.ts';
import type { InstalledCrds } from './types.ts';

const TYPE = 'SupportedVersion';
const OLDEST_MINOR = 4;
const minorOf = (release = '') => Number(/^v1\.(\d+)\.\d+/.exec(release)?.[1]);
const SUPPORTED = `v1.${OLDEST_MINOR} to v1.${minorOf(GATEWAY_API_RELEASE)}`;

function isSupported(release: string | undefined): boolean {
  return minorOf(release) >= OLDEST_MINOR && minorOf(release) <= minorOf(GATEWAY_API_RELEASE);
}

export function describeUnreadable(kind: string, apiVersion: string): string {
  const closed = kind.endsWith('Policy') ? 'whatever such a policy targets' : 'every resource of the kind';
  return `${kind} is installed only as ${apiVersion}, which Hopgate cannot read, so ${closed} is closed`;
}

/** A sentence for each release among the CRDs that we do not support. */
export function versionTroubles(releases: InstalledCrds['releases'] = []): string[] {
  const unsupported = [...new Set(releases.map(({ release }) => release))].filter((release) => !isSupported(release));
  return unsupported.map((release) => {
    const kinds = releases.filter((crd) => crd.release === release).map(({ kind }) => kind);
    const found = release === undefined ? 'no bundle-version annotation' : `the version ${quote(release)}`;
    return `The CRDs of ${kinds.join(', ')} have ${found}`;
  });
}

/** The class stays accepted whatever this says, since each resource is served as far as it is understood. */
export function supportedVersion(
  gatewayClass: ResourceEntry,
  { releases, unreadable }: InstalledCrds,
): { condition: Condition; findings: Finding[] } {
  const closed = Object.entries(unreadable).map(([kind, apiVersion]) => describeUnreadable(kind, apiVersion));
  const troubles = [...closed.sort(), ...versionTroubles(releases)];
  const supports = `Hopgate supports Gateway API ${SUPPORTED}`;
  if (troubles.length > 0) {
    const finding = { field: [], reason: 'UnsupportedVersion', message: [...troubles, supports].join('. ') };
    return { condition: condition(gatewayClass, TYPE, false, finding.reason, finding.message), findings: [finding] };
  }
  if (!releases?.length) {
    const message = `The operator could not get the Gateway API's CustomResourceDefinitions: see its log. ${supports}`;
    return {
      condition: { ...condition(gatewayClass, TYPE, false, 'Pending', message), status: 'Unknown' },
      findings: [],
    };
  }
  const message = `The CRDs are of ${[...new Set(releases.map(({ release }) => release))].join(', ')}. ${supports}`;
  return { condition: condition(gatewayClass, TYPE, true, TYPE, message), findings: [] };
}
