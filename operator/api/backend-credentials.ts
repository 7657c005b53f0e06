// The fields of a BackendPolicy by which the gateway proves itself to a backend.
import { z } from 'zod';
import { endToEndHeader, objectName } from './fields.ts';
import { DNS_NAME, PRINTABLE, SECRET_KEY } from './scalars.ts';
import type { CelRule } from './schema.ts';

const LABELLED = 'A Secret labelled `hopgate.io/credential: "true"`.';
export const secretName = objectName.regex(DNS_NAME).describe("In the policy's namespace.");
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
      key: objectName.regex(SECRET_KEY).describe('The key with the credential.'),
    })
    .describe(LABELLED),
  header: endToEndHeader.default('Authorization').describe('The header to set.'),
  prefix: z.string().max(256).regex(PRINTABLE).optional().describe('Text before the credential, such as `"Bearer "`.'),
});

const awsSigV4 = z.object({
  service: scopeWord.describe('The signing name, such as `bedrock`, or `s3` for any S3 store.'),
  region: scopeWord.describe('Such as `eu-west-1`.'),
  secretRef: z
    .object({ name: secretName })
    .optional()
    .describe(
      `${LABELLED} It holds \`AWS_ACCESS_KEY_ID\`, \`AWS_SECRET_ACCESS_KEY\` and optionally \`AWS_SESSION_TOKEN\`. Default: the pod's identity.`,
    ),
  methods: z
    .array(z.enum(['GET', 'HEAD', 'PUT', 'POST', 'PATCH', 'DELETE']))
    .min(1)
    .max(6)
    .optional()
    .describe('Other methods get 405. Default: GET and HEAD for `s3`, otherwise all.'),
  bucketInHost: z
    .boolean()
    .optional()
    .describe("The host names the bucket. Default: true only for AWS's bucket hosts."),
});

export const credentialFields = {
  credential: headerCredential.optional().describe('A credential to send in a header.'),
  awsSigV4: awsSigV4.optional().describe('Sign requests with AWS Signature Version 4.'),
};

/** CEL rules on the whole spec. */
export const credentialRules: CelRule[] = [
  { rule: '!has(self.credential) || !has(self.awsSigV4)', message: 'must not have both credential and awsSigV4' },
];
