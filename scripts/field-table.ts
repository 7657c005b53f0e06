import type { Schema } from '../operator/api/schema.ts';
import { DURATION } from '../operator/api/units.ts';
import { withTable } from './marked-table.ts';

/** The page with the table of a policy's fields between its two markers. */
export function withFieldTable(page: string, spec: Schema): string {
  return withTable(page, 'fields', ['Field', 'Type', 'Default', 'Meaning'], rows(spec, ''));
}

function rows(parent: Schema, prefix: string): string[] {
  return Object.entries(parent.properties ?? {}).flatMap(([name, schema]) => {
    const absent = parent.required?.includes(name) ? 'required' : 'unset';
    const fallback = schema.default === undefined ? absent : `\`${spell(schema.default)}\``;
    const row = `| \`${prefix}${name}\` | ${typeOf(schema)} | ${fallback} | ${schema.description} |`;
    return [row, ...rows(schema.items ?? schema, `${prefix}${name}${schema.items ? '[]' : ''}.`)];
  });
}

function spell(value: unknown): string {
  if (Array.isArray(value)) return `[${value.join(', ')}]`;
  return typeof value === 'object' ? JSON.stringify(value) : String(value);
}

function typeOf(schema: Schema): string {
  if (schema.enum) return schema.enum.map((value) => `\`${value}\``).join(', ');
  if (schema.items) return `list (up to ${schema.maxItems})${schema.items.enum ? ` of ${typeOf(schema.items)}` : ''}`;
  if (schema.additionalProperties) return `map (up to ${schema.maxProperties})`;
  if (schema['x-kubernetes-int-or-string']) return 'quantity';
  if (schema.pattern === DURATION.source) return 'duration';
  if (schema.type === 'integer' || schema.type === 'number')
    return `${schema.minimum} to ${schema.maximum?.toLocaleString('en')}`;
  return String(schema.type);
}
