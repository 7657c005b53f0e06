import type { FilterConfig } from '../../gateway/config.ts';
import type { Spec } from '../api/kinds.ts';
import { type FieldPath, quote } from '../api/schema.ts';
import type { RuleContext } from './rule-context.ts';
import { resolveBackend } from './service.ts';

type FilterSpec = NonNullable<Spec<'HTTPRoute'>['rules'][number]['filters']>[number];
type ExternalAuthSpec = NonNullable<FilterSpec['externalAuth']>;

/** A gateway holds a forwarded body whole, and over gRPC several times. */
const MAX_BODY_SIZE = 16 * 1024 * 1024;
const HEADER_NAME = /^[!#$%&'*+\-.^_`|~0-9A-Za-z]+$/;
const UNUSABLE_PREFIX = /%00|(^|\/|%2f)(\.|%2e){1,2}($|[/;]|%2f)/i;

/** The filter guards its rule, so with any fault in it the rule is not served. */
export function externalAuth(context: RuleContext, spec: ExternalAuthSpec, field: FieldPath): FilterConfig | [] {
  const refuse = (place: FieldPath, message: string) =>
    context.unsupported.push({ field: [...field, ...place], message });
  const names = (place: FieldPath, list: string[] = []) => {
    for (const [index, name] of list.entries())
      if (!HEADER_NAME.test(name)) refuse([...place, index], `must be a header's name, not ${quote(name)}`);
    return [...new Set(list.map((name) => name.toLowerCase()))];
  };
  if (field.includes('backendRefs')) {
    refuse([], "must be among the rule's own filters: a backendRef's come after the cache, whose hits would skip it");
    return [];
  }

  const { protocol, http, forwardBody } = spec;
  const block = protocol === 'GRPC' ? 'grpc' : 'http';
  const allowedHeaders = names([block, 'allowedHeaders'], spec[block]?.allowedHeaders);
  const allowedResponseHeaders = names(['http', 'allowedResponseHeaders'], http?.allowedResponseHeaders);
  const prefix = http?.path ?? '';
  if (UNUSABLE_PREFIX.test(prefix))
    refuse(['http', 'path'], `must be a path with no dot segment or NUL, not ${quote(prefix)}`);
  const maxBodySize = forwardBody?.maxSize ?? 0;
  if (maxBodySize < 0 || maxBodySize > MAX_BODY_SIZE)
    refuse(['forwardBody', 'maxSize'], `must be from 0 to ${MAX_BODY_SIZE}`);

  const { value, finding } = resolveBackend(context.world, context.route, spec.backendRef, [...field, 'backendRef']);
  if (finding) {
    context.missingFilters.push(finding);
    return [];
  }
  // The key that a GRPCRoute's backend has, as gRPC needs HTTP/2 whatever the Service says.
  const backend = protocol === 'GRPC' ? `${value}/grpc` : value;
  // The client's path follows, and begins with a slash.
  const path = `/${prefix}`.replace(/\/+/g, '/').replace(/\/$/, '');
  return { type: 'ExternalAuth', backend, protocol, path, allowedHeaders, allowedResponseHeaders, maxBodySize };
}
