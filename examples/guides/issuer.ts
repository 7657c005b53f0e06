// The OpenID Connect issuer of docs/guides/jwt.md. It has one client, and signs with a key that it makes as it starts.
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import Provider from 'oidc-provider';

const port = Number(process.env.PORT ?? 9002);
const key = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ format: 'jwk' });

const provider = new Provider(`http://127.0.0.1:${port}`, {
  clients: [
    {
      client_id: 'acme',
      client_secret: 'acme-secret',
      grant_types: ['client_credentials'],
      response_types: [],
      redirect_uris: [],
    },
  ],
  jwks: { keys: [key] },
  cookies: { keys: [randomUUID()] },
  ttl: { ClientCredentials: 600 },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    // A token's `aud` is the `resource` that the client asks for (RFC 8707).
    resourceIndicators: { getResourceServerInfo: () => ({ scope: '', accessTokenFormat: 'jwt' }) },
  },
});

provider.listen(port, '127.0.0.1', () => console.log(`issuer listens on port ${port}`));
