import type { Schema } from '../operator/api/schema.ts';
import { DURATION } from '../operator/api/units.ts';
import { withTable } from './marked-table.ts';

const AS_A_MATCH = 'Each is an HTTPRoute match: `path`, `method`, `headers`, `queryParams`.';

/** Fields whose own fields would only repeat other rows or pages. */
const DESCRIBED_ELSEWHERE = new Map([
  ['targetRefs', 'See [policies](policies.md).'],
  ['matches', AS_A_MATCH],
  ['bypass', AS_A_MATCH],
  ['overrides[].limit', 'Same fields as `limit`.'],
]);

/** The page with the table of a policy's fields between its two markers. */
export function withFieldTable(page: string, spec: Schema): string {
  return withTable(page, 'fields', ['Field', 'Type', 'Default', 'Meaning'], rows(spec, ''));
}

function rows(parent: Schema, prefix: string): string[] {
  return Object.entries(parent.properties ?? {}).flatMap(([name, schema]) => {
    const absent = parent.required?.includes(name) ? 'required' : '';
    const fallback = schema.default === undefined ? absent : `\`${spell(schema.default)}\``;
    const elsewhere = DESCRIBED_ELSEWHERE.get(prefix + name);
    const meaning = elsewhere === undefined ? schema.description : `${schema.description} ${elsewhere}`;
    const row = `| \`${prefix}${name}\` | ${typeOf(schema)} | ${fallback} | ${meaning} |`;
    if (elsewhere !== undefined) return [row];
    return [row, ...rows(schema.items ?? schema, `${prefix}${name}${schema.items ? '[]' : ''}.`)];
  });
}

function spell(value: unknown): string {
  if (value === '') return '""';
  if (Array.isArray(value)) return `[${value.join(', ')}]`;
  return typeof value === 'object' ? JSON.stringify(value) : String(value);
}

function typeOf(schema: Schema): string {
  if (schema.enum) return schema.enum.map((value) => `\`${value}\``).join(', ');
  if (schema.items) return `list (≤${schema.maxItems})${schema.items.enum ? ` of ${typeOf(schema.items)}` : ''}`;
  if (schema.additionalProperties) return `map (≤${schema.maxProperties})`;
  if (schema['x-kubernetes-int-or-string']) return 'quantity';
  if (schema.pattern === DURATION.source) return 'duration';
  if (schema.type === 'integer' || schema.type === 'number')
    return `${schema.minimum}–${schema.maximum?.toLocaleString('en')}`;
  return String(schema.type);
}
