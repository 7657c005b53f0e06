// The fields of a BackendPolicy by which the gateway proves itself to a backend.
import { z } from 'zod';
import { endToEndHeader, objectName } from './fields.ts';
import { DNS_NAME, PRINTABLE, SECRET_KEY } from './scalars.ts';
import type { CelRule } from './schema.ts';

const LABELLED = 'In a cluster, the Secret must have the label `hopgate.io/credential: "true"`.';
export const secretName = objectName.regex(DNS_NAME).describe("The name of the Secret, in the policy's namespace.");
const scopeWord = z
  .string()
  .min(1)
  .max(64)
  .regex(/^[A-Za-z0-9][-\w.]*$/);

/** Also an AccessPolicy's `backendCredential`. */
export const headerCredential = z.object({
  secretRef: z
    .object({
      name: secretName,
      key: objectName.regex(SECRET_KEY).describe('The key in the Secret whose value is the credential.'),
    })
    .describe(LABELLED),
  header: endToEndHeader.default('Authorization').describe('The request header that carries the credential.'),
  prefix: z
    .string()
    .max(256)
    .regex(PRINTABLE)
    .optional()
    .describe('Text to put before it, such as `"Bearer "`. Unset: none.'),
});

const awsSigV4 = z.object({
  service: scopeWord.describe('The signing name of the service: `s3` for any S3 store, or such as `bedrock`.'),
  region: scopeWord.describe("The service's region, such as `eu-west-1`."),
  secretRef: z
    .object({ name: secretName })
    .optional()
    .describe(
      `Holds \`AWS_ACCESS_KEY_ID\`, \`AWS_SECRET_ACCESS_KEY\` and perhaps \`AWS_SESSION_TOKEN\`. ${LABELLED} Unset: the pod's own identity.`,
    ),
  methods: z
    .array(z.enum(['GET', 'HEAD', 'PUT', 'POST', 'PATCH', 'DELETE']))
    .min(1)
    .max(6)
    .optional()
    .describe('The methods to sign; others get 405. Unset: GET and HEAD for `s3`, and all six for other services.'),
  bucketInHost: z
    .boolean()
    .optional()
    .describe("The host names the bucket, so the whole path is the key. Unset: only for AWS's own bucket hosts."),
});

export const credentialFields = {
  credential: headerCredential.optional().describe('A [credential](backend-credentials.md) to send in a header.'),
  awsSigV4: awsSigV4
    .optional()
    .describe('Sign each request, as for a [private bucket](backend-credentials.md#private-buckets).'),
};

/** CEL rules on the whole spec. */
export const credentialRules: CelRule[] = [
  { rule: '!has(self.credential) || !has(self.awsSigV4)', message: 'must not have both credential and awsSigV4' },
];
