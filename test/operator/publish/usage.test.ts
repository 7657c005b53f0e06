// Questions, from the annotation to the pod and back over real TLS. A store that takes patches stands in for the API server.
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { ConfigStream } from '../../../gateway/process/config-stream/client.ts';
import { answersTo, QUESTION_PREFIX, usageStatusOf } from '../../../operator/api/usage.ts';
import { ApiError } from '../../../operator/kube/client.ts';
import { Store } from '../../../operator/kube/store.ts';
import { Publisher } from '../../../operator/publish/publisher.ts';
import { MAX_ANSWER_LINE, MAX_OPEN_QUESTIONS } from '../../../operator/publish/questions.ts';
import { createConfigServer } from '../../../operator/publish/server.ts';
import { UsageResponder } from '../../../operator/usage/responder.ts';
import { usagePatch } from '../../../operator/usage/status.ts';
import { tally } from '../../../operator/usage/tally.ts';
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
const questionId = (n) => String(n).padStart(16, '0');
const annotation = (n, fields) => ({
  [QUESTION_PREFIX + questionId(n)]: JSON.stringify({ at: Date.now(), ...fields }),
});

/** A pod's token is its name. */
async function startOperator(t, rateLimits = [{ id: POLICY }]) {
  const publisher = new Publisher(() => {});
  const review = async (pod) => ({ namespace: 'team', serviceAccount: 'edge-hopgate', pod });
  const { port } = await listen(t, createConfigServer({ tls, self: {}, publisher, review }));
  const routes = [new Map([['route', { rules: [{ policies: { rateLimits } }] }]])];
  const config = { name: 'team/edge', settings: { replicas: 2 }, listeners: [], routes, backends: [], purges: [] };
  publisher.publish(new Map([['team/edge', { generation: 1, config }]]));
  const url = `https://127.0.0.1:${port}`;
  const subscribed = (name) =>
    eventually(() => publisher.audiences()[0].pods.find(({ pod }) => pod === name) ?? assert.fail(name));

  async function newPod(name, answer) {
    const tokenFile = join(folder, name);
    writeFileSync(tokenFile, name);
    const pod = { asked: [] };
    const stream = new ConfigStream(
      { url, authority: authority.cert, tokenFile, gateway: 'team/edge' },
      async (applied) => Object.assign(pod, { applied }),
      async (query) => pod.asked.push(query) && answer(query),
    );
    t.after(() => stream.stop());
    return Object.assign(pod, { stream, subscription: await subscribed(name) });
  }

  return { publisher, newPod };
}

function startResponder({ publisher }, annotations) {
  let version = 0;
  const store = new Store(() => responder.noteChange(POLICY));
  const current = () => store.get('RateLimitDescriptor', POLICY);
  function put(changes, status = current()?.status) {
    const metadata = { ...current()?.metadata, namespace: 'team', name: 'quota', ...changes };
    store.put({
      apiVersion: 'hopgate.io/v1alpha1',
      kind: 'RateLimitDescriptor',
      metadata: { ...metadata, resourceVersion: `${++version}` },
      status,
    });
  }
  async function merge(_path, { metadata, status }) {
    await new Promise(setImmediate);
    if (status === undefined) return current();
    if (metadata.resourceVersion !== `${version}`) throw new ApiError(409, 'Conflict');
    const kept = Object.entries({ ...usageStatusOf(current()), ...status.usage }).filter(([, text]) => text !== null);
    put({}, status.usage === null ? {} : { usage: Object.fromEntries(kept) });
  }
  const responder = new UsageResponder({ client: { merge }, store, publisher, redisOf: () => undefined });
  put({ uid: 'first', annotations });
  return {
    put,
    current,
    annotate: (more) => put({ annotations: { ...current().metadata.annotations, ...more } }),
    receipt: (n) => eventually(() => JSON.parse(usageStatusOf(current())[questionId(n)])),
    answers: (n, count) =>
      eventually(() => {
        const answers = answersTo(questionId(n), current());
        assert.equal(answers.length, count);
        return answers;
      }),
  };
}

test('one pod answers for shared buckets, and the answers go with the question', async (t) => {
  const operator = await startOperator(t);
  const pods = [await operator.newPod('a', () => reporting(true)), await operator.newPod('b', () => reporting(true))];
  const policy = startResponder(operator);
  policy.annotate(annotation(1, { key: 'a', reset: true }));
  assert.deepEqual(await policy.answers(1, 1), [{ gateway: 'team/edge', pod: 'a', pods: 1, report: reporting(true) }]);
  assert.deepEqual(
    pods.flatMap(({ asked }) => asked),
    [{ policy: POLICY, key: 'a', reset: true }],
  );
  policy.put({ annotations: undefined });
  await eventually(() => assert.deepEqual(policy.current().status, {}));
});

test('every pod answers for buckets of its own', async (t) => {
  const operator = await startOperator(t);
  for (const name of ['a', 'b']) await operator.newPod(name, () => reporting(false));
  const policy = startResponder(operator);
  policy.annotate(annotation(1));
  const { buckets, errors, awaited } = tally(await policy.receipt(1), await policy.answers(1, 2));
  assert.deepEqual(buckets.map(({ pod }) => pod).sort(), ['a', 'b']);
  assert.deepEqual([errors, awaited], [[], []]);
});

test('a question that was there at the start, came with a new object, is stale or names a policy is never run', async (t) => {
  const operator = await startOperator(t);
  const pod = await operator.newPod('a', () => reporting(true));
  const reset = { key: 'a', reset: true };
  const policy = startResponder(operator, annotation(1, reset));
  policy.annotate({ other: 'edit' });
  policy.put({ uid: 'second', annotations: { ...annotation(1, reset), ...annotation(2, reset) } });
  policy.annotate({ ...annotation(3, { ...reset, at: 1 }), ...annotation(4, { policy: 'other/quota' }) });
  assert.match((await policy.receipt(3)).error, /too old/);
  assert.match((await policy.receipt(4)).error, /cannot read/);
  // As a watch that catches up would show it.
  const { annotations } = policy.current().metadata;
  policy.annotate(annotation(5, reset));
  policy.put({ annotations });
  policy.annotate(annotation(6));
  await policy.answers(6, 1);
  assert.deepEqual(pod.asked, [{ policy: POLICY }]);
});

test('a Gateway that does not serve the policy is not asked', async (t) => {
  const operator = await startOperator(t, [{ id: 'other/quota' }]);
  const pod = await operator.newPod('a', () => reporting(true));
  const policy = startResponder(operator);
  policy.annotate(annotation(1));
  assert.deepEqual([await policy.receipt(1), pod.asked], [{ gateways: [] }, []]);
});

test("a pod's error, an answer without end and too many questions each give an error", async (t) => {
  const operator = await startOperator(t);
  const ask = (pod) => pod.subscription.ask({ policy: POLICY });
  const failing = await operator.newPod('failing', () => Promise.reject(new Error('Redis is away')));
  assert.deepEqual(await ask(failing), { error: 'Redis is away' });
  const endless = await operator.newPod('endless', () => reporting(true, [bucket('x'.repeat(MAX_ANSWER_LINE))]));
  assert.match((await ask(endless)).error, /disconnected/);
  const stuck = await operator.newPod('stuck', () => new Promise(() => {}));
  const open = Array.from({ length: MAX_OPEN_QUESTIONS }, () => ask(stuck));
  assert.match((await ask(stuck)).error, /too many/);
  stuck.stream.stop();
  for (const { error } of await Promise.all(open)) assert.match(error, /disconnected/);
});

test('a long listing loses its end, and the status has a bound', async (t) => {
  const operator = await startOperator(t);
  const buckets = Array.from({ length: 100 }, (_, n) => bucket(`${n}`.padEnd(1000, 'x')));
  await operator.newPod('a', () => reporting(true, buckets));
  const policy = startResponder(operator);
  policy.annotate(annotation(1));
  const [answer] = await policy.answers(1, 1);
  const { length } = answer.report.buckets;
  assert.ok(length > 10 && length < 100);
  assert.deepEqual(answer.report.buckets, buckets.slice(0, length));

  const many = new Map(Array.from({ length: 50 }, (_, n) => [`${questionId(1)}.pod-${n}`, answer]));
  const patch = usagePatch(policy.current(), many);
  assert.ok(JSON.stringify(patch).length < 512 * 1024);
  assert.match(Object.values(patch).at(-1), /no room/);
});

test('Gateways on one Redis show once, even where a bucket refilled between their answers', () => {
  const gateways = [0, 0, 2, 3].map((store, n) => ({ name: `g${n}`, store }));
  const answers = [3, 2, 1].map((spent, n) => ({
    gateway: `g${n}`,
    pod: `p${n}`,
    pods: 1,
    report: reporting(true, [bucket('a', spent)]),
  }));
  const { buckets, awaited } = tally({ gateways }, answers);
  assert.deepEqual([buckets.map(({ pod }) => pod), awaited], [['p0', 'p2'], ['g3']]);
});
