// Questions about the buckets in a pod's memory, over real TLS.
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { ConfigStream } from '../../../gateway/process/config-stream/client.ts';
import { Publisher } from '../../../operator/publish/publisher.ts';
import { MAX_ANSWER_LINE, MAX_OPEN_QUESTIONS } from '../../../operator/publish/questions.ts';
import { createConfigServer } from '../../../operator/publish/server.ts';
import { certificate } from '../../support/certificates.ts';
import { listen } from '../../support/http.ts';
import { eventually } from '../../support/wait.ts';

const authority = certificate('authority');
const tls = certificate('operator.test', { issuer: authority, altNames: ['IP:127.0.0.1'] });
const folder = mkdtempSync(join(tmpdir(), 'hopgate-usage-'));
after(() => rmSync(folder, { recursive: true }));

const POLICY = 'team/quota';
const bucket = (key, spent = 1) => ({ key, entries: { tenant: key }, limit: 10, remaining: 10 - spent, spent });
const reporting = (shared, buckets = [bucket('a')]) => ({ shared, buckets });

/** A pod's token is its name. */
async function startOperator(t) {
  const publisher = new Publisher(() => {});
  const review = async (pod) => ({ namespace: 'team', serviceAccount: 'edge-hopgate', pod });
  const { port } = await listen(t, createConfigServer({ tls, self: {}, publisher, review }));
  const routes = [new Map([['route', { rules: [{ policies: {} }] }]])];
  const config = { name: 'team/edge', settings: { replicas: 2 }, listeners: [], routes, backends: [], purges: [] };
  publisher.publish(new Map([['team/edge', { generation: 1, config }]]));
  const url = `https://127.0.0.1:${port}`;

  async function newPod(name, answer) {
    const tokenFile = join(folder, name);
    writeFileSync(tokenFile, name);
    const stream = new ConfigStream(
      { url, authority: authority.cert, tokenFile, gateway: 'team/edge' },
      async () => {},
      async (query) => answer(query),
      () => ({ fullness: 0, refused: 0, inFlight: 0 }),
    );
    t.after(() => stream.stop());
    await eventually(() => publisher.reports().some(({ pod }) => pod === name));
    return stream;
  }

  return { publisher, newPod };
}

test('each pod is asked once, and its answer comes with its name', async (t) => {
  const { publisher, newPod } = await startOperator(t);
  await newPod('a', () => reporting(false));
  await newPod('b', () => Promise.reject(Object.assign(new Error('Name the bucket'), { name: 'UsageError' })));
  assert.deepEqual(await publisher.ask({ gateway: 'team/edge', usage: { policy: POLICY } }), [
    { pod: 'a', report: reporting(false) },
    { pod: 'b', error: 'Name the bucket', badQuestion: true },
  ]);
  assert.deepEqual(await publisher.ask({ gateway: 'team/other', usage: { policy: POLICY } }), []);
});

test("a pod's error, an answer without end and too many questions each give an error", async (t) => {
  const { publisher, newPod } = await startOperator(t);
  const ask = async () => (await publisher.ask({ gateway: 'team/edge', usage: { policy: POLICY } })).at(-1).error;
  await newPod('failing', () => Promise.reject(new Error('Redis is away')));
  assert.equal(await ask(), 'Redis is away');
  await newPod('endless', () => reporting(true, [bucket('x'.repeat(MAX_ANSWER_LINE))]));
  assert.match(await ask(), /disconnected/);
  const stuck = await newPod('stuck', () => new Promise(() => {}));
  const open = Array.from({ length: MAX_OPEN_QUESTIONS }, ask);
  assert.match(await ask(), /too many/);
  stuck.stop();
  for (const error of await Promise.all(open)) assert.match(error, /disconnected/);
});
