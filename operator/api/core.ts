// The fields that the translator reads of Kubernetes' own kinds. Their other fields are let through unchecked.
import { z } from 'zod';
import { DNS_LABEL, DNS_NAME } from './scalars.ts';

const port = z.int().min(1).max(65535);
const strings = z.record(z.string(), z.string());
const portFields = { name: z.string().default(''), protocol: z.enum(['TCP', 'UDP', 'SCTP']).default('TCP') };

const servicePort = z.looseObject({
  ...portFields,
  port,
  appProtocol: z.string().optional(),
  targetPort: z
    .union([z.int(), z.string()])
    .meta({ 'x-kubernetes-int-or-string': true, minimum: 0, maximum: 65535 })
    .optional(),
});

const named = z.array(z.looseObject({ name: z.string() })).optional();

const endpoint = z.looseObject({
  addresses: z.array(z.string().max(253)).min(1),
  conditions: z
    .looseObject({
      ready: z.boolean().default(true),
      serving: z.boolean().default(true),
      terminating: z.boolean().default(false),
    })
    .prefault({}),
  hints: z.looseObject({ forNodes: named, forZones: named }).optional(),
  nodeName: z.string().optional(),
  zone: z.string().optional(),
  targetRef: z.looseObject({ name: z.string().optional() }).optional(),
});

const ingressBackend = z.object({
  service: z
    .object({
      name: z.string().max(63).regex(DNS_LABEL),
      port: z.object({ name: z.string().optional(), number: port.optional() }),
    })
    .optional(),
  resource: z.looseObject({}).optional(),
});

const ingressPath = z.object({
  path: z.string().default(''),
  pathType: z.enum(['Exact', 'Prefix', 'ImplementationSpecific']),
  backend: ingressBackend,
});

export const core = {
  IngressClass: z.looseObject({ spec: z.looseObject({ controller: z.string().default('') }).prefault({}) }),
  Ingress: z.looseObject({
    spec: z.object({
      ingressClassName: z.string().optional(),
      defaultBackend: ingressBackend.optional(),
      tls: z
        .array(z.object({ hosts: z.array(z.string()).default([]), secretName: z.string().default('') }))
        .default([]),
      rules: z
        .array(z.object({ host: z.string().default(''), http: z.object({ paths: z.array(ingressPath) }).optional() }))
        .default([]),
    }),
  }),
  Namespace: z.looseObject({}),
  ConfigMap: z.looseObject({ data: strings.default({}) }),
  Secret: z.looseObject({ data: strings.default({}), stringData: strings.default({}) }),
  Service: z.looseObject({
    spec: z.looseObject({
      type: z.enum(['ClusterIP', 'NodePort', 'LoadBalancer', 'ExternalName']).default('ClusterIP'),
      externalName: z.string().max(254).default(''),
      ipFamilies: z.array(z.string()).default([]),
      ports: z.array(servicePort).default([]),
    }),
  }),
  EndpointSlice: z.looseObject({
    addressType: z.enum(['IPv4', 'IPv6', 'FQDN']),
    ports: z.array(z.looseObject({ ...portFields, port: port.optional() })).default([]),
    endpoints: z.array(endpoint).default([]),
  }),
};

export const metadata = z.object({
  name: z.string().min(1).max(253).regex(DNS_NAME),
  namespace: z.string().max(63).regex(DNS_LABEL).optional(),
  labels: z.record(z.string(), z.string().max(63)).default({}),
  annotations: strings.default({}),
});

export type CoreBodies = { [Kind in keyof typeof core]: z.output<(typeof core)[Kind]> };
export type Metadata = z.output<typeof metadata>;
