import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { test } from 'node:test';
import { bearer, startGuarded } from '../../gateway/filters/access/site.ts';
import { requireGoProgram } from '../../support/tools.ts';

/** mockoidc, which signs with Go's libraries and makes up its own client. */
async function startIssuer(t) {
  const program = requireGoProgram(join(import.meta.dirname, '../external-auth/oidc-issuer'));
  const child = spawn(program, { stdio: ['pipe', 'pipe', 'inherit'] });
  t.after(() => child.kill());
  const [line] = await once(createInterface({ input: child.stdout }), 'line');
  const settings = JSON.parse(line);
  const discovery = await (await fetch(`${settings.issuer}/.well-known/openid-configuration`)).json();
  return { ...settings, ...discovery };
}

/** The authorization code flow. Nothing is sent to the redirect's address. */
async function signIn({ authorization_endpoint, token_endpoint, clientId, clientSecret, issuer }) {
  const query = { client_id: clientId, scope: 'openid email', state: 's', response_type: 'code', redirect_uri: issuer };
  const approval = await fetch(`${authorization_endpoint}?${new URLSearchParams(query)}`, { redirect: 'manual' });
  const code = new URL(approval.headers.get('location')).searchParams.get('code');
  const form = { client_id: clientId, client_secret: clientSecret, grant_type: 'authorization_code', code };
  return (await fetch(token_endpoint, { method: 'POST', body: new URLSearchParams(form) })).json();
}

test("an OpenID Connect issuer's tokens are admitted by its published keys, and another's are not", async (t) => {
  const [ours, other] = [await startIssuer(t), await startIssuer(t)];
  const jwt = { issuer: ours.issuer, audiences: [ours.clientId], jwksUri: ours.jwks_uri };
  const spec = { jwt, claimsToHeaders: [{ claim: 'email', header: 'X-Email' }] };
  const site = await startGuarded(t, spec, { now: Date.now });
  const tokens = await signIn(ours);
  for (const token of [tokens.access_token, tokens.id_token]) assert.equal(await site.ask(bearer(token)), '200');
  assert.equal(site.app.last().headers['x-email'], ours.email);
  assert.equal(await site.ask(bearer((await signIn(other)).id_token)), '401 token_invalid');

  const jwks = await (await fetch(ours.jwks_uri)).text();
  await site.edit({ spec: { jwt: { issuer: ours.issuer, audiences: [ours.clientId], jwks } } });
  assert.equal(await site.ask(bearer(tokens.access_token)), '200');
});
