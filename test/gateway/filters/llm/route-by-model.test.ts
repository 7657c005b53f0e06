import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { policy, secret, service } from '../../../support/manifests.ts';
import { CHAT } from './providers.ts';
import { modelRoute, startSite } from './site.ts';

const KEY = { 'X-Api-Key': 'search-key' };
const fail = (response) => response.writeHead(500).end();

for (const on of [['fast'], ['front'], ['front', 'fast']]) {
  test(`with a budget on ${on}, a call fails over at any size, and is charged once at the price of what answered`, async (t) => {
    const { post, charged, primary, spare } = await startSite(t, { on });
    for (const size of [1, on.length === 2 ? 31 << 20 : 2 << 20]) {
      const body = { model: 'fast', stream: true, messages: ['x'.repeat(size)] };
      for (const [provider, model, cost] of [
        [primary, 'small-1', 500],
        [spare, 'spare-1', 1500],
      ]) {
        primary.fault = provider === spare ? fail : undefined;
        const { text } = await post(CHAT, body, KEY);
        assert.match(text, /\[DONE\]/);
        assert.doesNotMatch(text, /total_tokens/);
        const { asked, headers } = provider.calls.pop();
        assert.deepEqual([asked.model, asked.messages[0].length], [model, size]);
        assert.equal(headers.authorization, provider === spare ? 'Bearer spare-key' : 'Bearer primary-key');
        await charged(cost);
      }
    }
  });
}

test('the model is read from the URL or from a compressed body, and renamed there', async (t) => {
  const { post, primary } = await startSite(t);
  for (const path of ['/v1beta/models/fast:generateContent', '/model/fast/converse']) {
    assert.equal((await post(path, {}, KEY)).status, 200);
    assert.equal(primary.calls.pop().url, path.replace('fast', 'small-1'));
  }
  assert.equal((await post(CHAT, gzipSync('{"model":"fast"}'), { ...KEY, 'Content-Encoding': 'gzip' })).status, 200);
  const { asked, headers } = primary.calls.pop();
  assert.deepEqual([asked, headers['content-encoding']], [{ model: 'small-1' }, undefined]);
  assert.equal((await post('/v1beta/models/fast:generateContent', { model: 'other' }, KEY)).status, 400);
  assert.equal((await post(CHAT, '{"model":"fast","Model":"other"}', KEY)).status, 400);
});

test('no client can send the header, in any spelling', async (t) => {
  const { post, primary } = await startSite(t);
  for (const name of ['X-Gateway-Model-Name', 'x_gateway_model_name', 'X.Gateway.Model.Name']) {
    for (const [path, model] of [
      [CHAT, 'other'],
      [CHAT, undefined],
      ['/elsewhere', 'fast'],
      [CHAT, 'fast\r\n'],
    ])
      assert.equal((await post(path, { model }, { ...KEY, [name]: 'fast' })).status, 404);
    assert.equal((await post(CHAT, { model: 'fast' }, { ...KEY, [name]: 'forged' })).status, 200);
    assert.doesNotMatch(JSON.stringify(primary.calls.pop().headers), /forged|search-key/);
  }
  assert.equal((await post(CHAT, { model: 'other' })).status, 401);
  assert.deepEqual(primary.calls, []);
});

test("a key is taken from any SDK's header, and reaches no backend", async (t) => {
  const { post, primary } = await startSite(t);
  for (const name of ['X-Api-Key', 'X-Goog-Api-Key', 'Api-Key', 'Authorization']) {
    const sending = (key) => ({ [name]: name === 'Authorization' ? `Bearer ${key}` : key });
    assert.equal((await post(CHAT, { model: 'fast' }, sending('wrong'))).status, 401);
    assert.equal((await post(CHAT, { model: 'fast' }, sending('search-key'))).status, 200);
    assert.doesNotMatch(JSON.stringify(primary.calls.pop().headers), /search-key/);
  }
});

test('the list has the models that its caller can reach', async (t) => {
  const more = [
    [modelRoute('large', 'large'), secret('few', { support: 'support-key' })],
    policy('AccessPolicy', 'few', 'large', { apiKeys: { secretRefs: [{ name: 'few' }] } }),
    [modelRoute('other/theirs', 'theirs'), service('other/primary', 1)],
  ];
  const { send, post } = await startSite(t, { more });
  for (const [key, ids, status] of [
    ['search-key', ['fast'], 401],
    ['support-key', ['fast', 'large'], 200],
  ]) {
    const headers = { Authorization: `Bearer ${key}` };
    const { data } = JSON.parse((await send('/v1/models', { headers })).text);
    assert.deepEqual(
      data.map(({ id }) => id),
      ids,
    );
    assert.equal((await post(CHAT, { model: 'large' }, headers)).status, status);
    assert.equal((await post(CHAT, { model: 'theirs' }, headers)).status, 404);
  }
  assert.equal(JSON.parse((await send('/v1/models/fast', { headers: KEY })).text).id, 'fast');
  assert.equal((await send('/v1/models')).status, 401);
});

test('a hard cap holds for a standby that is dearer than the model asked for', async (t) => {
  const prices = [
    { model: 'spare-1', input: 0, output: 10 },
    { model: '*', input: 0, output: 1 },
  ];
  for (const on of [['front'], ['fast']]) {
    const spec = { onExhausted: 'Stop', limit: { tokens: 1000, resets: 'Month' }, hitsAddend: { llm: { prices } } };
    const { post, primary, spare } = await startSite(t, { on, spec });
    primary.fault = fail;
    await post(CHAT, { model: 'fast' }, KEY);
    assert.equal(spare.calls[0].asked.max_tokens, 100);
  }
});
