import { accessPolicy } from '../operator/api/access-policy.ts';
import { backendPolicy } from '../operator/api/backend-policy.ts';
import { cachePolicy } from '../operator/api/cache-policy.ts';
import { internalRedirectPolicy } from '../operator/api/internal-redirect-policy.ts';
import { rateLimitDescriptor } from '../operator/api/rate-limit-descriptor.ts';
import type { Schema } from '../operator/api/schema.ts';
import { toStructural } from './structural.ts';

export interface Column {
  name: string;
  type: 'string' | 'integer' | 'boolean' | 'date';
  jsonPath: string;
  /** 1: only with `-o wide`. */
  priority?: number;
}

export interface PolicyKind {
  kind: string;
  plural: string;
  shortName: string;
  description: string;
  page: string;
  spec: Schema;
  columns: Column[];
  /** It affects only what it targets, and nothing beneath that (GEP-713). */
  direct?: boolean;
}

export const POLICIES: PolicyKind[] = [
  {
    kind: 'InternalRedirectPolicy',
    plural: 'internalredirectpolicies',
    shortName: 'irp',
    description:
      "An InternalRedirectPolicy has the gateway serve a backend's redirect or hand-off from another route, unseen by the client. The most specific policy on a route applies, and at one level the oldest.",
    page: 'docs/reference/internal-redirect-policy.md',
    spec: toStructural(internalRedirectPolicy),
    columns: [
      { name: 'Follow', type: 'string', jsonPath: '.spec.follow.statusCodes' },
      { name: 'Handoff', type: 'string', jsonPath: '.spec.handoff.header' },
      { name: 'Max', type: 'integer', jsonPath: '.spec.maxRedirects', priority: 1 },
    ],
  },
  {
    kind: 'RateLimitDescriptor',
    plural: 'ratelimitdescriptors',
    shortName: 'rld',
    description:
      'A RateLimitDescriptor charges requests to token buckets, at a fixed cost or one read from the request or its response. Every descriptor attached to a route or its Gateway applies.',
    page: 'docs/reference/rate-limit-descriptor.md',
    spec: toStructural(rateLimitDescriptor),
    columns: [
      { name: 'Tokens', type: 'string', jsonPath: '.spec.limit.tokens' },
      { name: 'Per', type: 'string', jsonPath: '.spec.limit.per' },
      { name: 'Resets', type: 'string', jsonPath: '.spec.limit.resets' },
      { name: 'Concurrent', type: 'integer', jsonPath: '.spec.limit.concurrent', priority: 1 },
      { name: 'Cost', type: 'string', jsonPath: ".spec.hitsAddend['number','format','llm']" },
      { name: 'Scope', type: 'string', jsonPath: '.spec.scope', priority: 1 },
      { name: 'Shadow', type: 'boolean', jsonPath: '.spec.shadow', priority: 1 },
    ],
  },
  {
    kind: 'CachePolicy',
    plural: 'cachepolicies',
    shortName: 'cachepol',
    description:
      'A CachePolicy puts a shared HTTP cache (RFC 9111) in front of the backends of its targets. The most specific policy on a route applies, and at one level the oldest.',
    page: 'docs/reference/cache-policy.md',
    spec: toStructural(cachePolicy),
    columns: [
      { name: 'Store', type: 'string', jsonPath: '.spec.store' },
      { name: 'Default TTL', type: 'string', jsonPath: '.spec.defaultTTL' },
      { name: 'Max size', type: 'string', jsonPath: '.spec.maxObjectSize', priority: 1 },
    ],
  },
  {
    kind: 'AccessPolicy',
    plural: 'accesspolicies',
    shortName: 'accesspol',
    description:
      "An AccessPolicy admits callers by API key, JWT and address, and tells the backend who they are. The most specific policy on a route applies, and at one level the oldest, but a Gateway's address lists always apply.",
    page: 'docs/reference/access-policy.md',
    spec: toStructural(accessPolicy),
    columns: [
      { name: 'Keys', type: 'string', jsonPath: '.spec.apiKeys.secretRefs[0].name' },
      { name: 'Issuer', type: 'string', jsonPath: '.spec.jwt.issuer' },
      { name: 'Max body', type: 'string', jsonPath: '.spec.maxRequestBody', priority: 1 },
      {
        name: 'Resolved',
        type: 'string',
        jsonPath: '.status.ancestors[0].conditions[?(@.type=="ResolvedRefs")].status',
      },
    ],
  },
  {
    kind: 'BackendPolicy',
    plural: 'backendpolicies',
    shortName: 'backendpol',
    description:
      "A BackendPolicy says how the gateway chooses, checks and speaks to the endpoints of a Service. A port's policy replaces the fields that it names of its Service's, and at one level the oldest applies.",
    page: 'docs/reference/backend-policy.md',
    spec: toStructural(backendPolicy),
    direct: true,
    columns: [
      { name: 'Standby', type: 'boolean', jsonPath: '.spec.standby' },
      { name: 'Check', type: 'string', jsonPath: ".spec.healthCheck['path','grpc','tcp']" },
      { name: 'Hash', type: 'string', jsonPath: '.spec.hashOn', priority: 1 },
      { name: 'Concurrent', type: 'integer', jsonPath: '.spec.maxConcurrent', priority: 1 },
    ],
  },
];
