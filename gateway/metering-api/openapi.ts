import { z } from 'zod';
import { GROUP, ROOT, VERSION } from './group.ts';
import { type ApiOperation, permissionFor } from './operation.ts';

/** Kubernetes' `Status`, which is also how an API server in front refuses a call. */
export const failure = z.object({
  kind: z.literal('Status'),
  apiVersion: z.literal('v1'),
  status: z.literal('Failure'),
  code: z.int(),
  message: z.string().describe('The cause, for people.'),
});

function schemaOf(schema: z.ZodType, io: 'input' | 'output'): z.core.JSONSchema.BaseSchema {
  return z.toJSONSchema(schema, { io, target: 'openapi-3.0' });
}

function json(schema: object): object {
  return { 'application/json': { schema } };
}

function describe(operation: ApiOperation): object {
  const { id, summary, path, parameters, body, answer, status = 200 } = operation;
  const { verb, resource, subresource } = permissionFor(operation);
  return {
    operationId: id,
    summary,
    description: `In a cluster it needs \`${verb}\` on \`${[resource, subresource].filter(Boolean).join('/')}\` of \`${GROUP}\`.`,
    tags: [resource],
    parameters: Object.entries(parameters.shape).map(([name, schema]) => ({
      name,
      in: name === 'namespace' || path.includes(`{${name}}`) ? 'path' : 'query',
      required: !schema.safeParse(undefined).success,
      description: schema.description,
      schema: schemaOf(schema, 'output'),
    })),
    requestBody: body && { required: !body.safeParse({}).success, content: json(schemaOf(body, 'input')) },
    responses: {
      [status]: { description: 'Done', content: json(schemaOf(answer, 'output')) },
      default: {
        description: 'Refused (4xx), or failed (5xx) and perhaps done all the same',
        content: json({ $ref: '#/components/schemas/Failure' }),
      },
    },
  };
}

export function openApiDocument(operations: ApiOperation[]): object {
  const paths: Record<string, object> = {};
  for (const operation of operations) {
    const path = `${ROOT}/namespaces/{namespace}/${operation.path}`;
    paths[path] = { ...paths[path], [operation.method]: describe(operation) };
  }
  return {
    openapi: '3.0.3',
    info: { title: "Hopgate's metering API", version: VERSION },
    paths,
    security: [{ bearer: [] }, {}],
    components: {
      schemas: { Failure: schemaOf(failure, 'input') },
      securitySchemes: { bearer: { type: 'http', scheme: 'bearer' } },
    },
  };
}

/**
 * The discovery document for API aggregation. It omits `list` and `delete`, or the cluster's own controllers and backup
 * tools would treat these records as Kubernetes objects.
 */
export function discoveryDocument(operations: ApiOperation[]): object {
  const names = new Set(operations.map((operation) => permissionFor(operation).resource));
  const resources = [...names].map((name) => {
    const singularName = name.slice(0, -1);
    const kind = singularName.replace(/^./, (first) => first.toUpperCase());
    return { name, singularName, kind, namespaced: true, verbs: ['get'] };
  });
  return { kind: 'APIResourceList', apiVersion: 'v1', groupVersion: `${GROUP}/${VERSION}`, resources };
}
