import { stringify } from 'yaml';
import { translate } from '../translate/index.ts';
import { convertIngresses } from '../translate/ingress/front.ts';
import type { IngressOptions } from '../translate/types.ts';
import { withGateway } from './assumed-gateway.ts';
import { foreignIngressWarnings } from './foreign.ts';
import { loadManifests } from './load.ts';

/** Throws on any invalid input, as converting only some of a host's Ingresses would give different routes. */
export async function convertManifests(
  paths: string[],
  ingress: IngressOptions,
): Promise<{ yaml: string; notes: string[] }> {
  const manifests = await loadManifests(paths, undefined, ingress);
  if (manifests.errors.length > 0) throw new Error(manifests.errors.join('\n'));
  const given = withGateway(manifests.resources, ingress);
  const { resources, notes: differences } = convertIngresses(given, ingress);
  // A Service or a Secret that is not in the files may well be in the cluster.
  const problems = translate(given, { standalone: true, ingress }).problems.filter(
    ({ resource, field, message }) =>
      resource.kind === 'Ingress' && (field.length > 0 || !message.includes('was not found')),
  );
  const notes = [...problems, ...differences, ...foreignIngressWarnings(manifests.foreign)].map(manifests.describe);
  if (!given.some(({ kind }) => kind === 'Ingress'))
    throw new Error([...notes, `There is no Ingress to convert in ${paths.join(', ')}`].join('\n'));
  // kubectl reads YAML 1.1, in which a bare `on` or `no` is no string.
  const documents = resources.map((resource) =>
    stringify(resource, { version: '1.1', aliasDuplicateObjects: false, lineWidth: 0 }),
  );
  return { yaml: documents.map((document) => `---\n${document}`).join(''), notes };
}
