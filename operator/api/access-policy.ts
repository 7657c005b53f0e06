import { z } from 'zod';
import { headerCredential, secretName } from './backend-credentials.ts';
import { endToEndHeader, objectName, positiveQuantity, rules, targetRefs } from './fields.ts';
import { HTTP_URL, NETWORK, PRINTABLE, SECRET_KEY } from './scalars.ts';

const networks = z.array(z.string().max(49).regex(NETWORK)).max(1024);

const addresses = z.object({
  allow: networks.optional().describe('The only addresses and CIDR ranges allowed. An empty list allows none.'),
  deny: networks.default([]).describe('Refused even if `allow` has them.'),
});

const apiKeys = z
  .object({
    secretRefs: z
      .array(z.object({ name: secretName }))
      .min(1)
      .max(64)
      .meta({ 'x-kubernetes-list-type': 'map', 'x-kubernetes-list-map-keys': ['name'] })
      .optional()
      .describe('Secrets that map client ids to API keys.'),
    issued: z.boolean().optional().describe("Accept the keys of this namespace's accounts. Needs Redis."),
    header: endToEndHeader
      .default('X-Api-Key')
      .describe('The header with the key. `Authorization` reads a Bearer value.'),
  })
  .meta(
    rules({
      rule: 'has(self.secretRefs) || (has(self.issued) && self.issued)',
      message: 'needs secretRefs, or issued: true',
    }),
  );

const jwt = z
  .object({
    issuer: z.string().min(1).max(2048).describe('The required `iss`.'),
    audiences: z
      .array(z.string().min(1).max(2048))
      .max(16)
      .default([])
      .describe('The accepted `aud` values; `"*"` accepts any. If empty, tokens must have no `aud`.'),
    allowNoExpiry: z.boolean().default(false).describe('Accept tokens without `exp`.'),
    jwks: z
      .string()
      .min(1)
      .max(65_536)
      .meta(
        rules({
          rule: `!self.matches('"[dk]" *:')`,
          message: 'must hold only public keys, as whoever may read the policy could sign with any other',
        }),
      )
      .optional()
      .describe("The issuer's public key set, as JSON text."),
    jwksUri: z
      .string()
      .max(2048)
      .regex(HTTP_URL)
      .optional()
      .describe("The key set's URL. In a cluster, its host must be in the chart's `externalNameAllowList`."),
  })
  .meta(rules({ rule: 'has(self.jwks) != has(self.jwksUri)', message: 'needs exactly one of jwks, jwksUri' }));

const basicAuth = z.object({
  secretRef: z
    .object({
      name: secretName,
      key: objectName.regex(SECRET_KEY).default('auth').describe('The key with the htpasswd file.'),
    })
    .describe('The users and their password hashes.'),
  format: z.enum(['Htpasswd', 'Map']).default('Htpasswd').describe('With `Map`, the Secret maps user names to hashes.'),
  realm: z.string().max(256).regex(PRINTABLE).default('hopgate').describe('The realm that browsers may show.'),
});

const claimsToHeaders = z
  .array(
    z.object({
      claim: z.string().min(1).max(256).describe("The claim's name."),
      header: endToEndHeader.describe('The header to set.'),
    }),
  )
  .max(16)
  .meta(
    rules({
      rule: 'self.all(a, self.exists_one(b, a.header.lowerAscii() == b.header.lowerAscii()))',
      message: 'must not name a header twice',
    }),
  );

const apartFromClaims = (field: string) => ({
  rule: `!has(self.${field}) || self.claimsToHeaders.all(c, c.header.lowerAscii() != self.${field}.header.lowerAscii())`,
  message: `must not name the header of ${field}`,
  fieldPath: '.claimsToHeaders',
});

export const accessPolicy = z
  .object({
    targetRefs,
    addresses: addresses.optional().describe('IP allowlist and denylist. Refused clients get 403.'),
    anonymous: z.boolean().optional().describe("Lift a broader policy's authentication."),
    apiKeys: apiKeys.optional().describe('Authenticate by API key.'),
    jwt: jwt.optional().describe('Authenticate by Bearer token.'),
    basicAuth: basicAuth.optional().describe('Authenticate by HTTP Basic.'),
    claimsToHeaders: claimsToHeaders.default([]).describe('Claims to send to the backend.'),
    maxRequestBody: positiveQuantity.optional().describe('The largest request body, such as `10Mi`.'),
    backendCredential: headerCredential.optional().describe('A credential for backends that have none of their own.'),
  })
  .meta(
    rules(apartFromClaims('apiKeys'), apartFromClaims('backendCredential'), {
      rule: '!has(self.anonymous) || !self.anonymous || !(has(self.apiKeys) || has(self.jwt) || has(self.basicAuth))',
      message: 'must not be true beside apiKeys, jwt or basicAuth',
      fieldPath: '.anonymous',
    }),
  )
  .describe('Who may call, and what the backend is told of them.');

export type AccessPolicySpec = z.output<typeof accessPolicy>;
