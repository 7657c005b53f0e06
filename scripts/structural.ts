import { z } from 'zod';
import type { Schema } from '../operator/api/schema.ts';

/** A zod schema as Kubernetes wants it: https://kubernetes.io/docs/tasks/extend-kubernetes/custom-resources/ */
export function toStructural(source: z.ZodType): Schema {
  return restate(z.toJSONSchema(source, { io: 'input' }) as Record<string, unknown>);
}

function restate({ $schema, propertyNames, ...node }: Record<string, unknown>): Schema {
  const schema = node as Schema;
  // zod gives a list of literal numbers the type `number`, and ours are all whole.
  if (node.type === 'number' && schema.enum) schema.type = 'integer';
  if (schema['x-kubernetes-int-or-string']) schema.anyOf = [{ type: 'integer' }, { type: 'string' }];
  if (schema.type === 'string' && schema.enum) {
    // Without it, the API server prices a CEL rule as if the string filled a whole request.
    schema.maxLength = Math.max(...schema.enum.map((value) => String(value).length));
  }
  if (schema.properties && schema.additionalProperties) {
    delete schema.additionalProperties;
    schema['x-kubernetes-preserve-unknown-fields'] = true;
  }
  return mapChildren(schema, (child) => restate({ ...child }));
}

/** Without what validation does not read. */
export function forRuntime({ description, anyOf, ...schema }: Schema): Schema {
  return mapChildren(schema, forRuntime);
}

function mapChildren(schema: Schema, change: (child: Schema) => Schema): Schema {
  const { items, additionalProperties, properties } = schema;
  return {
    ...schema,
    ...(items && { items: change(items) }),
    ...(additionalProperties && { additionalProperties: change(additionalProperties) }),
    ...(properties && {
      properties: Object.fromEntries(Object.entries(properties).map(([name, child]) => [name, change(child)])),
    }),
  };
}
