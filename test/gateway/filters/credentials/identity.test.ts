// The command runs with no AWS variable but those given here, and each of those names a stand-in on loopback.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { runHopgate, scratchFolder } from '../../../support/command.ts';
import { route, service } from '../../../support/manifests.ts';
import { eventually } from '../../../support/wait.ts';
import { outcome } from '../access/site.ts';
import { answer, startScripted } from '../redirect/site.ts';
import { backendPolicy, signerOf } from './site.ts';

const inSeconds = (seconds) => new Date(Date.now() + seconds * 1000).toISOString();

async function startAsPod(t, variablesOf) {
  const [store, issuer] = [await startScripted(t, answer(200)), await startScripted(t, answer(500))];
  const tokenFile = join(scratchFolder(t), 'token');
  writeFileSync(tokenFile, 'first-token');
  const inherited = Object.keys(process.env).filter((name) => name.startsWith('AWS_'));
  const env = {
    ...Object.fromEntries(inherited.map((name) => [name, undefined])),
    AWS_CONFIG_FILE: `${tokenFile}.none`,
    HOPGATE_LOG_LEVEL: 'warn',
    ...variablesOf(`http://127.0.0.1:${issuer.port}`, tokenFile),
  };
  const signing = backendPolicy('store', { awsSigV4: { service: 's3', region: 'eu-west-1' } });
  const running = await runHopgate(t, [service('store', store.port), route('store'), signing], [], { env });
  return { running, store, issuer, tokenFile, ask: async () => outcome(await running.send('/bucket/a')) };
}

const SOURCES = {
  IRSA: {
    variables: (url, file) => ({
      AWS_ENDPOINT_URL_STS: url,
      AWS_WEB_IDENTITY_TOKEN_FILE: file,
      AWS_ROLE_ARN: 'arn:aws:iam::111122223333:role/gateway',
    }),
    tokenOf: ({ text }) => new URLSearchParams(text).get('WebIdentityToken'),
    keys: (id, expiry) => `<AssumeRoleWithWebIdentityResponse><AssumeRoleWithWebIdentityResult><Credentials>
      <AccessKeyId>${id}</AccessKeyId><SecretAccessKey>secret-of-${id}</SecretAccessKey>
      <SessionToken>session-${id}</SessionToken><Expiration>${expiry}</Expiration>
      </Credentials></AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>`,
  },
  'Pod Identity': {
    variables: (url, file) => ({
      AWS_CONTAINER_CREDENTIALS_FULL_URI: url,
      AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE: file,
    }),
    tokenOf: ({ headers }) => headers.authorization,
    keys: (id, Expiration) =>
      JSON.stringify({ AccessKeyId: id, SecretAccessKey: `secret-of-${id}`, Token: `session-${id}`, Expiration }),
  },
};

for (const [name, { variables, tokenOf, keys }] of Object.entries(SOURCES)) {
  test(`${name}: requests wait for keys, which are shared, and renewed with the token of the moment`, async (t) => {
    const { running, store, issuer, tokenFile, ask } = await startAsPod(t, variables);
    assert.deepEqual([await ask(), store.requests], ['503 no_aws_identity', []]);

    issuer.handle = answer(200, {}, keys('ASIASHORT', inSeconds(45)));
    assert.equal(await ask(), '200');
    assert.deepEqual([signerOf(store.last()), tokenOf(issuer.last())], ['ASIASHORT', 'first-token']);
    assert.equal(store.last().headers.host, 'store.default.svc');

    writeFileSync(tokenFile, 'second-token');
    issuer.handle = answer(200, {}, keys('ASIALONG', inSeconds(3600)));
    await eventually(async () => (await ask()) === '200' && signerOf(store.last()) === 'ASIALONG');
    assert.equal(tokenOf(issuer.last()), 'second-token');
    const asked = issuer.requests.length;
    assert.deepEqual(await Promise.all([ask(), ask(), ask()]), ['200', '200', '200']);
    assert.deepEqual(
      [issuer.requests.length, store.last().headers['x-amz-security-token']],
      [asked, 'session-ASIALONG'],
    );
    assert.doesNotMatch(running.stdout + running.stderr, /ASIA|-token/);
  });
}

test('a pod that was given no identity has none, and the log says why', async (t) => {
  const { running, store, ask } = await startAsPod(t, () => ({}));
  assert.deepEqual([await ask(), store.requests], ['503 no_aws_identity', []]);
  await eventually(() => running.stderr.includes('None of AWS_WEB_IDENTITY_TOKEN_FILE'));
});
