import assert from 'node:assert/strict';
import { test } from 'node:test';
import OpenAI from 'openai';
import { formField } from '../../../../gateway/services/format/form-field.ts';
import { startBackend } from '../../../support/http.ts';
import { backendPolicy, service } from '../../../support/manifests.ts';
import { held } from '../../services/memory/held.ts';
import { modelRoute, startSite } from './site.ts';

test("a form's model routes it, is renamed in it, and gives its price", async (t) => {
  let form: FormData;
  const { port } = await startBackend(t, async (request, response) => {
    form = await new Response(Buffer.concat(await request.toArray()), { headers: request.headers }).formData();
    response.setHeader('Content-Type', 'application/json');
    response.end('{"text":"Hi","usage":{"input_tokens":90,"output_tokens":10}}');
  });
  const more = [
    [modelRoute('ears', 'ears', { backendRefs: [{ name: 'ears', port: 80 }] }), service('ears', port)],
    backendPolicy('ears', { models: { ears: 'small-1' } }),
  ];
  const site = await startSite(t, { on: ['front'], more });
  const client = new OpenAI({ baseURL: `http://127.0.0.1:${site.port()}/v1`, apiKey: 'search-key' });
  const file = new File([Buffer.alloc(2 << 20, 7)], 'a "talk".wav');
  assert.equal((await client.audio.transcriptions.create({ file, model: 'ears' })).text, 'Hi');
  assert.deepEqual([form.get('model'), form.get('file').size], ['small-1', file.size]);
  await site.charged(100);
});

test('a form that another parser might read otherwise names no model', async () => {
  const part = (name, value) => `--b\r\nContent-Disposition: form-data; ${name}\r\n\r\n${value}\r\n`;
  const headers = new Map([['content-type', 'multipart/form-data; boundary="b"']]);
  const read = async (rest) =>
    (await formField({ headers, body: Buffer.from(part('name=model', 'small') + rest) }, 'model'))?.text;
  assert.equal(await read(`${part("name=file; filename=a.wav; filename*=utf-8''a.wav", '')}--b--`), 'small');
  for (const name of ['name="model"', 'name="Model"', 'name="model[]"', 'name="mod\\el"', 'name=a; name*=model'])
    assert.equal(await read(`${part(name, 'large')}--b--`), undefined, name);
  for (const rest of ['', `--b--\r\n${part('name=model', 'large')}--b--`, part('name=model', 'l').replaceAll('\r', '')])
    assert.equal(await read(rest), undefined, rest);
});

test('a boundary is found wherever it meets the end of a block', async () => {
  const headers = new Map([['content-type', 'multipart/form-data; boundary=boundary']]);
  const part = (name, value) => `--boundary\r\nContent-Disposition: form-data; name=${name}\r\n\r\n${value}\r\n`;
  for (let size = 65_380; size < 65_500; size++) {
    const start = part('file', 'x'.repeat(size)) + part('model', 'small');
    const read = (rest) => formField({ headers, body: held(Buffer.from(`${start}${rest}--boundary--`)) }, 'model');
    assert.deepEqual(await read(''), { start: start.length - 7, end: start.length - 2, text: 'small' });
    assert.equal(await read(part('model', 'large')), undefined);
  }
});
