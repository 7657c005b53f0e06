import { KINDS } from '../api/kinds.ts';
import { fields } from '../translate/entry.ts';
import { translate } from '../translate/index.ts';
import type { IngressOptions, Problem, Resource, Translation } from '../translate/types.ts';
import { withGateway } from './assumed-gateway.ts';
import type { Diagnostic } from './diagnostic.ts';
import { foreignWarnings } from './foreign.ts';
import { entryOf, loadManifests } from './load.ts';

export interface NamedStatus {
  kind: string;
  /** Unset for a GatewayClass. */
  namespace?: string;
  name: string;
  status: Record<string, unknown>;
}

export interface Review {
  gateways: Translation['gateways'];
  /** From the GatewayClass down to the policies, and by name. */
  statuses: NamedStatus[];
  resources: Resource[];
  /** By file and line. */
  diagnostics: Diagnostic[];
  /** Whether the API server would accept every resource. */
  applies: boolean;
}

const ORDER = [...KINDS.keys()];

async function checkParameters(gateways: Translation['gateways'], resources: Resource[]): Promise<Problem[]> {
  const all = [...gateways.values()].map(({ resource }) => resource);
  const referring = all.filter(({ spec }) => fields(fields(spec).infrastructure).parametersRef);
  // Their schema loads zod, which most runs can do without.
  return referring.length === 0 ? [] : (await import('./parameters.ts')).parameterWarnings(referring, resources);
}

/** Reads and translates manifests. Invalid resources take part, so that none is also reported as missing. */
export async function reviewManifests(paths: string[], ingress?: IngressOptions): Promise<Review> {
  const manifests = await loadManifests(paths, undefined, ingress);
  const resources = [...manifests.resources, ...manifests.invalid];
  const translation = translate(withGateway(resources, ingress), { standalone: true, ingress });
  const { gateways, statuses } = translation;
  const problems = [
    ...translation.problems,
    ...foreignWarnings(manifests.foreign, manifests.resources, translation),
    ...(await checkParameters(gateways, manifests.resources)),
  ];
  const diagnostics = [...manifests.unreadable, ...problems.map(manifests.locate)];
  diagnostics.sort((a, b) => a.file.localeCompare(b.file, 'en') || (a.line ?? 0) - (b.line ?? 0));
  const named = statuses
    .map(({ resource, status }) => ({ entry: entryOf(resource), status }))
    .sort(
      (a, b) => ORDER.indexOf(a.entry.kind) - ORDER.indexOf(b.entry.kind) || a.entry.id.localeCompare(b.entry.id, 'en'),
    )
    .map(({ entry: { kind, namespace, name }, status }) => ({ kind, ...(namespace && { namespace }), name, status }));
  return { resources, gateways, statuses: named, diagnostics, applies: manifests.errors.length === 0 };
}
