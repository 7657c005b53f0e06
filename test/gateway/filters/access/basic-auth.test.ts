import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { test } from 'node:test';
import { publicConfig } from '../../../../gateway/process/admin/public-config.ts';
import { ALICE, KEYS, onGateway, SUB_TO_HEADER, secret, startGuarded } from './site.ts';

const PASSWORD = 'pä:ss';
const crypt = (flag) => execFileSync('openssl', ['passwd', flag, PASSWORD], { encoding: 'utf8' }).trim();
const salted = Buffer.concat([createHash('sha1').update(`${PASSWORD}salt`).digest(), Buffer.from('salt')]);
/** The first three are as Apache's htpasswd wrote them. */
const HASHES = {
  bcrypt: '$2y$05$zrihQx8V8Pf4403Km/n7Aex5fVtuexhBOvDi1pFkpGoXFyJf48KrG',
  des: 'qKLilm5Yq2eiM',
  sha: '{SHA}bGkQtTTkOUsshX+8+f+zizTHrUw=',
  ssha: `{SSHA}${salted.toString('base64')}`,
  apr1: crypt('-apr1'),
  md5: crypt('-1'),
  sha256: crypt('-5'),
  sha512: crypt('-6'),
  zoë: `{PLAIN}${PASSWORD.replace(':', '')}`,
};
const passwordOf = (user) => (user === 'zoë' ? PASSWORD.replace(':', '') : PASSWORD);
const as = (user, password = passwordOf(user)) => ({
  authorization: `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`,
});
const BASIC = { basicAuth: { secretRef: { name: 'users' } } };
const file = (hashes, end = '\n') =>
  Object.entries(hashes)
    .map((pair) => pair.join(':') + end)
    .join('');
const users = (auth) => secret('users', { auth });

test("each of htpasswd's hashes admits its password alone, in a file as an editor saves it", async (t) => {
  const more = users(`\ufeff# staff\r\n\r\n${file(HASHES, ' \r\n')}`);
  const site = await startGuarded(t, { ...BASIC, ...SUB_TO_HEADER }, { more });
  for (const user of Object.keys(HASHES)) {
    assert.deepEqual(
      [await site.ask(as(user)), await site.ask(as(user, 'wrong'))],
      ['200', '401 password_invalid'],
      user,
    );
    const { 'x-user': sub, authorization } = site.app.last().headers;
    assert.deepEqual([Buffer.from(sub, 'latin1').toString(), authorization], [user, undefined]);
  }
  for (const headers of [as('nobody'), as(''), { authorization: 'Basic !' }, as('bcrypt', 'a'.repeat(2000))]) {
    assert.equal(await site.ask(headers), '401 password_invalid');
  }
  assert.equal((await site.send('/')).headers['www-authenticate'], 'Basic realm="hopgate", charset="UTF-8"');
  assert.doesNotMatch(publicConfig(site.gateway.configs), /\$2y|PLAIN/);
  await site.edit({ more: users(file({ sha: HASHES.sha })) });
  assert.deepEqual([await site.ask(as('bcrypt')), await site.ask(as('sha'))], ['401 password_invalid', '200']);
});

test('a line that cannot be read admits nobody, and a missing file closes the route', async (t) => {
  const more = users(file({ plain: 'secret', costly: HASHES.bcrypt.replace('$05$', '$31$'), sha: HASHES.sha }));
  const site = await startGuarded(t, BASIC, { more, allowProblems: true });
  assert.deepEqual(
    [await site.ask(as('plain', 'secret')), await site.ask(as('costly')), await site.ask(as('sha'))],
    ['401 password_invalid', '401 password_invalid', '200'],
  );
  await site.edit({ more: secret('users', { sha: HASHES.sha }) });
  assert.equal(await site.ask(as('sha')), '500 invalid_config');
  await site.edit({
    spec: { basicAuth: { ...BASIC.basicAuth, format: 'Map' } },
    more: secret('users', { sha: `${HASHES.sha}\n` }),
  });
  assert.equal(await site.ask(as('sha')), '200');
});

test('it is inherited as keys are, and admits beside them', async (t) => {
  const more = [users(file(HASHES)), onGateway({ ...BASIC, ...KEYS })];
  const site = await startGuarded(t, { maxRequestBody: 1 }, { more });
  assert.deepEqual(
    [await site.ask({}), await site.ask(as('sha')), await site.ask(ALICE)],
    ['401 credentials_missing', '200', '200'],
  );
});

test('an address has fifty guesses and then five a second, which costs other addresses and known callers nothing', async (t) => {
  const site = await startGuarded(t, BASIC, { more: users(file(HASHES)), edge: { trustedProxies: 1 } });
  const from = (address, credentials) => site.ask({ ...credentials, 'x-forwarded-for': address });
  assert.deepEqual([await from('192.0.2.1', as('sha')), await from('2001:db8::1', as('des'))], ['200', '200']);
  const guesses = await Promise.all(
    Array.from({ length: 60 }, (_, i) => from(`2001:db8::${i + 1}`, as('sha', `guess ${i}`))),
  );
  assert.equal(guesses.filter((outcome) => outcome === '429 too_many_guesses').length, 10);
  assert.equal(await from('2001:db8::1', as('sha')), '429 too_many_guesses');
  assert.deepEqual([await from('2001:db8::1', as('des')), await from('192.0.2.2', as('sha'))], ['200', '200']);
  site.clock.now += 200;
  assert.equal(await from('2001:db8::1', as('sha')), '200');
});
