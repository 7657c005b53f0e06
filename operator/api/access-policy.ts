import { z } from 'zod';
import { headerCredential, secretName } from './backend-credentials.ts';
import { endToEndHeader, objectName, positiveQuantity, rules, targetRefs } from './fields.ts';
import { HTTP_URL, NETWORK, PRINTABLE, SECRET_KEY } from './scalars.ts';

const networks = z.array(z.string().max(49).regex(NETWORK)).max(1024);

const addresses = z.object({
  allow: networks.optional().describe('The only addresses and CIDR networks that pass. Unset: any; empty: none.'),
  deny: networks.default([]).describe('Those that never pass, even if `allow` has them.'),
});

const apiKeys = z
  .object({
    secretRefs: z
      .array(z.object({ name: secretName }))
      .min(1)
      .max(64)
      .meta({ 'x-kubernetes-list-type': 'map', 'x-kubernetes-list-map-keys': ['name'] })
      .optional()
      .describe("In each Secret, a key is a client's id, which becomes its claim `sub`, and the value is its API key."),
    issued: z.boolean().optional().describe("Take the keys of this namespace's accounts, which need Redis."),
    header: endToEndHeader
      .default('X-Api-Key')
      .describe('The request header that holds the key. `Authorization` reads a Bearer value.'),
  })
  .meta(
    rules({
      rule: 'has(self.secretRefs) || (has(self.issued) && self.issued)',
      message: 'needs secretRefs, or issued: true',
    }),
  );

const jwt = z
  .object({
    issuer: z.string().min(1).max(2048).describe("What a token's `iss` must equal."),
    audiences: z
      .array(z.string().min(1).max(2048))
      .max(16)
      .default([])
      .describe('A token\'s `aud` must have one of these. `"*"` admits any. Empty: only tokens with no `aud` pass.'),
    allowNoExpiry: z.boolean().default(false).describe('Admit tokens that have no `exp`, and so never expire.'),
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
      .describe("The issuer's public keys, as the JSON text of a key set."),
    jwksUri: z
      .string()
      .max(2048)
      .regex(HTTP_URL)
      .optional()
      .describe(
        "Where to fetch the key set. In a cluster, its host must be on the operator's ExternalName allow-list.",
      ),
  })
  .meta(rules({ rule: 'has(self.jwks) != has(self.jwksUri)', message: 'needs exactly one of jwks, jwksUri' }));

const basicAuth = z.object({
  secretRef: z
    .object({
      name: secretName,
      key: objectName
        .regex(SECRET_KEY)
        .default('auth')
        .describe('The key in the Secret whose value is an htpasswd file.'),
    })
    .describe("The users and their passwords' hashes. A user's name becomes the claim `sub`."),
  format: z
    .enum(['Htpasswd', 'Map'])
    .default('Htpasswd')
    .describe("`Map`: each key of the Secret is a user, and its value is the password's hash."),
  realm: z
    .string()
    .max(256)
    .regex(PRINTABLE)
    .default('hopgate')
    .describe('What a browser may show when it asks for the password.'),
});

const claimsToHeaders = z
  .array(
    z.object({
      claim: z.string().min(1).max(256).describe('The name of the claim.'),
      header: endToEndHeader.describe('The request header that gets its value.'),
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
    addresses: addresses
      .optional()
      .describe('Which client addresses pass; others get 403. The lists of all policies that cover a route apply.'),
    anonymous: z
      .boolean()
      .optional()
      .describe("Admit callers without credentials, in spite of a broader policy's keys or tokens."),
    apiKeys: apiKeys.optional().describe('Admit callers who send a known API key; others get 401.'),
    jwt: jwt.optional().describe('Admit callers who send a valid Bearer token. With `apiKeys` too, either admits.'),
    basicAuth: basicAuth.optional().describe('Admit callers who send a known user and password (HTTP Basic).'),
    claimsToHeaders: claimsToHeaders
      .default([])
      .describe("The caller's claims to pass on to the backend. No client can send these headers."),
    maxRequestBody: positiveQuantity
      .optional()
      .describe(
        'The largest request body, such as `10Mi`; a larger one gets 413. Unset: that of a broader policy, or none.',
      ),
    backendCredential: headerCredential
      .optional()
      .describe(
        "A [credential](backend-credentials.md#a-header) for the backends that have none of their own, on routes of the policy's own namespace.",
      ),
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
