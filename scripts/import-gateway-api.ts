// Rewrites operator/api/gateway-api.generated.ts from a Gateway API release. Run it when moving to a new one:
//   node scripts/import-gateway-api.ts PATH/config/crd
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { parse } from 'yaml';
import { DNS_NAME } from '../operator/api/scalars.ts';
import type { CelRule, Schema } from '../operator/api/schema.ts';
import { forRuntime } from './structural.ts';

const PLURALS = [
  ...['gatewayclasses', 'gateways', 'listenersets', 'httproutes', 'grpcroutes'],
  ...['tlsroutes', 'tcproutes', 'referencegrants', 'backendtlspolicies'],
];

interface Version {
  name: string;
  served: boolean;
  schema: { openAPIV3Schema: { properties: { spec: Schema } } };
}

const SUBDOMAIN_CHECK = /!format\.dns1123Subdomain\(\)\.validate\((.+?)\)\.hasValue\(\)/g;

/** JavaScript has no `(?i)`, and our CEL has none of Kubernetes' named formats. */
function inOurDialect({ rule, message }: CelRule): CelRule {
  const cased = rule.includes('(?i)') ? rule.replace('(?i)', '').replaceAll('a-z', 'A-Za-z') : rule;
  return { rule: cased.replace(SUBDOMAIN_CHECK, (_, text) => `${text}.matches(r'${DNS_NAME.source}')`), message };
}

type Upstream = Schema & { oneOf?: unknown; 'x-kubernetes-map-type'?: string };

/** Widens the experimental channel's schema to accept what either accepts: a cluster may have either installed. */
function reconcile(schema: Upstream, standard: Schema = schema): void {
  if (schema.pattern !== standard.pattern) delete schema.pattern;
  if (schema.minItems !== standard.minItems) delete schema.minItems;
  // admit.ts checks the one `oneOf` itself.
  delete schema.oneOf;
  delete schema['x-kubernetes-map-type'];
  const rules = eitherChannel(schema, standard);
  schema['x-kubernetes-validations'] = rules.length > 0 ? rules.map(inOurDialect) : undefined;
  if (schema.items) reconcile(schema.items, standard.items);
  if (schema.additionalProperties) reconcile(schema.additionalProperties, standard.additionalProperties);
  for (const [name, child] of Object.entries(schema.properties ?? {})) reconcile(child, standard.properties?.[name]);
}

function eitherChannel(experimental: Schema, standard: Schema): CelRule[] {
  // Rules about changes have nothing to compare with in a file.
  const rulesOf = (schema: Schema) =>
    (schema['x-kubernetes-validations'] ?? []).filter(({ rule }) => !rule.includes('oldSelf'));
  const newFields = Object.keys(experimental.properties ?? {}).filter((name) => !standard.properties?.[name]);
  const only = (ours: Schema, theirs: Schema) =>
    rulesOf(ours).filter(({ rule }) => !rulesOf(theirs).some((other) => other.rule === rule));
  const disputed = only(experimental, standard).filter(({ rule }) => !newFields.some((name) => rule.includes(name)));
  const alternative = only(standard, experimental)
    .map(({ rule }) => `(${rule})`)
    .join(' && ');
  return rulesOf(experimental).flatMap((rule) => {
    if (!disputed.includes(rule)) return rule;
    return alternative ? { ...rule, rule: `(${rule.rule}) || (${alternative})` } : [];
  });
}

/** The type of a value that has had its defaults applied. */
function typeOf(schema: Schema, indent: string): string {
  if (schema.enum) return schema.enum.map((value) => JSON.stringify(value)).join(' | ');
  if (schema.items) return `Array<${typeOf(schema.items, indent)}>`;
  if (schema.additionalProperties) return `Record<string, ${typeOf(schema.additionalProperties, indent)}>`;
  if (schema.type === 'object' && !schema.properties) return 'Record<string, unknown>';
  if (!schema.properties) return schema.type === 'integer' ? 'number' : String(schema.type);
  const members = Object.entries(schema.properties).map(([name, member]) => {
    const present = schema.required?.includes(name) || member.default !== undefined;
    return `${indent}  ${name}${present ? '' : '?'}: ${typeOf(member, `${indent}  `)};\n`;
  });
  return `{\n${members.join('')}${indent}}`;
}

/** The versions whose spec differs from the first's. A list that only they may leave out is read as an empty one. */
function olderSpecs([first, ...others]: Version[]): Record<string, Schema> {
  const specOf = (version?: Version) => forRuntime(version?.schema.openAPIV3Schema.properties.spec ?? {});
  const differing = others.filter((version) => !isDeepStrictEqual(specOf(version), specOf(first)));
  return Object.fromEntries(
    differing.map((version) => {
      const spec = specOf(version);
      reconcile(spec);
      for (const name of specOf(first).required ?? []) {
        const property = spec.properties?.[name];
        if (property?.items && !spec.required?.includes(name)) property.default = [];
      }
      return [version.name, spec];
    }),
  );
}

function readCrd(channel: string, plural: string) {
  const crd = parse(readFileSync(join(channel, `gateway.networking.k8s.io_${plural}.yaml`), 'utf8'));
  const served = (crd.spec.versions as Version[]).filter((version) => version.served);
  return { crd, served, spec: forRuntime(served[0]?.schema.openAPIV3Schema.properties.spec ?? {}) };
}

const [folder] = process.argv.slice(2);
if (!folder) throw new Error('Name the config/crd folder of a Gateway API release');

let release = '';
const types: string[] = [];
const schemas: string[] = [];
for (const plural of PLURALS) {
  const { crd, served, spec } = readCrd(join(folder, 'experimental'), plural);
  reconcile(spec, readCrd(join(folder, 'standard'), plural).spec);
  // Its fields change with each release, so the translator judges them itself.
  const rule = spec.properties?.rules?.items?.properties;
  if (rule?.sessionPersistence) rule.sessionPersistence = { type: 'object' };
  release = crd.metadata.annotations['gateway.networking.k8s.io/bundle-version'];
  types.push(`  ${crd.spec.names.kind}: ${typeOf(spec, '  ')};`);
  schemas.push(
    `  ${crd.spec.names.kind}: ${JSON.stringify({ versions: served.map(({ name }) => name), spec, older: olderSpecs(served) })},`,
  );
}

const source = `// Generated by scripts/import-gateway-api.ts. Do not edit.
// Derived from the CRDs of the Kubernetes Gateway API ${release}, both channels merged and without descriptions:
// https://github.com/kubernetes-sigs/gateway-api, Copyright The Kubernetes Authors, Apache License 2.0.
import type { Schema } from './schema.ts';

export const GATEWAY_API_RELEASE = '${release}';

export interface GatewayApiSpecs {
${types.join('\n')}
}

type Schemas = { versions: string[]; spec: Schema; older: Record<string, Schema> };

export const GATEWAY_API_SCHEMAS: Record<keyof GatewayApiSpecs, Schemas> = {
${schemas.join('\n')}
};
`;
writeFileSync(new URL('../operator/api/gateway-api.generated.ts', import.meta.url), source);
