import { stringify } from 'yaml';
import { z } from 'zod';
import { namespaceName, objectName } from '../operator/api/fields.ts';
import { GATEWAY_API, HOPGATE_API, HOPGATE_VERSION } from '../operator/api/groups.ts';
import type { Column, PolicyKind } from './policies.ts';
import { toStructural } from './structural.ts';

const condition = z.object({
  type: z.string().max(316).describe('Accepted, or ResolvedRefs.'),
  status: z.enum(['True', 'False', 'Unknown']).describe('Whether the condition holds.'),
  reason: z.string().min(1).max(1024).describe('Why, in one word: Accepted, Conflicted, Invalid or TargetNotFound.'),
  message: z.string().max(32768).describe('Why, for people. It names the field to mend.'),
  observedGeneration: z.int().min(0).optional().describe('The generation of the policy that was judged.'),
  lastTransitionTime: z.string().max(64).meta({ format: 'date-time' }).describe('When the status last changed.'),
});

const ancestor = z.object({
  ancestorRef: z
    .object({
      group: z.string().max(253).default(GATEWAY_API).describe('Its API group.'),
      kind: z.string().min(1).max(63).default('Gateway').describe('Its kind.'),
      namespace: namespaceName.optional().describe('Its namespace.'),
      name: objectName.describe('Its name.'),
      sectionName: objectName.optional().describe('Its listener or rule.'),
      port: z.int().min(1).max(65535).optional().describe('Its port.'),
    })
    .describe('The Gateway through which the policy takes effect, or the target itself where there is none.'),
  controllerName: z.string().min(1).max(253).describe('The controller that wrote this entry.'),
  conditions: z
    .array(condition)
    .min(1)
    .max(8)
    .meta({ 'x-kubernetes-list-type': 'map', 'x-kubernetes-list-map-keys': ['type'] })
    .describe('The state of the policy on that ancestor.'),
});

const status = z
  .object({
    ancestors: z
      .array(ancestor)
      .max(16)
      .meta({ 'x-kubernetes-list-type': 'atomic' })
      .describe('The state of the policy on each Gateway that it concerns (GEP-713).'),
  })
  .describe('What the controllers made of the policy.');

const ACCEPTED = '.status.ancestors[0].conditions[?(@.type=="Accepted")]';

export function crdYaml(policy: PolicyKind): string {
  const { kind, plural, shortName, description, spec, columns, direct } = policy;
  const additionalPrinterColumns: Column[] = [
    { name: 'Target', type: 'string', jsonPath: '.spec.targetRefs[0].name' },
    ...columns,
    { name: 'Accepted', type: 'string', jsonPath: `${ACCEPTED}.status` },
    { name: 'Reason', type: 'string', jsonPath: `${ACCEPTED}.reason` },
    { name: 'Age', type: 'date', jsonPath: '.metadata.creationTimestamp' },
  ];
  const properties = {
    apiVersion: { type: 'string', description: 'The version of this schema.' },
    kind: { type: 'string', description: 'The kind of this resource.' },
    metadata: { type: 'object' },
    spec,
    status: toStructural(status),
  };
  const crd = {
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'CustomResourceDefinition',
    metadata: {
      name: `${plural}.${HOPGATE_API}`,
      labels: { [`${GATEWAY_API}/policy`]: direct ? 'Direct' : 'Inherited' },
    },
    spec: {
      group: HOPGATE_API,
      scope: 'Namespaced',
      names: {
        kind,
        listKind: `${kind}List`,
        plural,
        singular: kind.toLowerCase(),
        shortNames: [shortName],
        categories: ['hopgate', 'gateway-api'],
      },
      versions: [
        {
          name: HOPGATE_VERSION,
          served: true,
          storage: true,
          subresources: { status: {} },
          additionalPrinterColumns,
          schema: { openAPIV3Schema: { type: 'object', description, required: ['spec'], properties } },
        },
      ],
    },
  };
  const text = stringify(crd, { version: '1.1', lineWidth: 120, aliasDuplicateObjects: false });
  return `# Generated from operator/api by \`npm run generate\`. Do not edit.\n${text}`;
}
