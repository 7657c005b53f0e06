import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { describe, test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { readUpTo, streamFrom } from '../../../gateway/engine/body.ts';
import { Response } from '../../../gateway/engine/response.ts';
import { backoffBefore, MAX_RETRY_BODY, retry } from '../../../gateway/filters/retry.ts';
import { timeout } from '../../../gateway/filters/timeout.ts';
import { Metrics } from '../../../gateway/services/telemetry/metrics.ts';
import { startBackend } from '../../support/http.ts';
import { service } from '../../support/manifests.ts';
import { freePort } from '../../support/ports.ts';
import { eventually } from '../../support/wait.ts';
import { request } from '../routing/fixtures.ts';
import { startRule } from '../routing/one-rule.ts';

describe('timeouts', () => {
  for (const field of ['request', 'backendRequest']) {
    test(`${field}: a silent backend gives 504, and its request is cancelled`, async (t) => {
      let waiting = 0;
      const { send, backend } = await startRule(t, { timeouts: { [field]: '50ms' } }, (_, response) => {
        waiting++;
        response.on('close', () => waiting--);
      });
      await eventually(async () => {
        const { status, headers } = await send('/');
        assert.equal(status, 504);
        assert.match(headers['proxy-status'], /error=http_response_timeout/);
        return backend.requests.length > 0;
      });
      await eventually(() => waiting === 0);
    });
  }

  test('a body that overruns is visibly cut short', async (t) => {
    const { open } = await startRule(t, { timeouts: { request: '100ms' } }, (_, response) => response.write('part'));
    // On a busy machine the time may be up before the head comes.
    const response = await eventually(async () => {
      const attempt = await open('/');
      return attempt.statusCode === 200 && attempt;
    });
    await assert.rejects(response.toArray());
  });

  for (const duration of ['0s', '99999h']) {
    test(`${duration} does not fire`, async (t) => {
      const slow = (_, response) => setTimeout(() => response.end('ok'), 30);
      const { send } = await startRule(t, { timeouts: { request: duration } }, slow);
      assert.equal((await send('/')).text, 'ok');
    });
  }

  test('the clock stops at the end of a response, and when a WebSocket opens', async (t) => {
    t.mock.timers.enable({ apis: ['setTimeout'] });
    const outcomes = [];
    for (const [status, readToEnd] of [
      [200, true],
      [101, false],
      [200, false],
    ]) {
      const sent = request('/');
      const response = await timeout(1000)(sent, () => new Response(status, undefined, streamFrom(['a'])));
      if (readToEnd) await readUpTo(response.body, 10);
      t.mock.timers.tick(1000);
      outcomes.push(sent.signal.cancelled);
    }
    assert.deepEqual(outcomes, [false, false, true]);
  });
});

describe('retries', () => {
  /** Reads each request whole, and gives those statuses in turn. A 200 echoes the body. */
  function inTurn(...statuses) {
    return async (incoming, response) => {
      const status = statuses.shift() ?? 200;
      const body = Buffer.concat(await incoming.toArray());
      if (status === 'reset') response.destroy();
      else if (status !== 'silence') response.writeHead(status).end(status === 200 ? body : `failed with ${status}`);
    };
  }
  const twice = { retry: { codes: [500, 503], attempts: 2, backoff: '1ms' } };

  test('only listed statuses are retried, and the last failure is the answer', async (t) => {
    const { send, backend } = await startRule(t, twice, inTurn(500, 503, 200, 502, 500, 500, 503));
    assert.deepEqual([(await send('/')).status, backend.requests.length], [200, 3]);
    assert.deepEqual([(await send('/')).status, backend.requests.length], [502, 4]);
    assert.deepEqual([(await send('/')).text, backend.requests.length], ['failed with 503', 7]);
  });

  test('each attempt starts from the same request, and may go to another backend', async (t) => {
    const filters = [{ type: 'RequestHeaderModifier', requestHeaderModifier: { add: [{ name: 'X-A', value: '1' }] } }];
    const backendRefs = ['down', 'app'].map((name) => ({ name, port: 80, filters }));
    const { send, backend } = await startRule(
      t,
      { ...twice, backendRefs },
      inTurn(),
      service('down', await freePort()),
    );
    for (const body of ['one', 'two']) assert.equal((await send('/', { method: 'POST', body })).text, body);
    assert.deepEqual(
      backend.requests.map(({ headers }) => headers['x-a']),
      ['1', '1'],
    );
  });

  test('a body up to the bound is sent again, and a larger one goes through once', async (t) => {
    const { send, backend, metric } = await startRule(t, twice, inTurn('reset', 500, 200, 500, 200));
    const fits = randomBytes(MAX_RETRY_BODY);
    const large = randomBytes(MAX_RETRY_BODY + 1);
    const headers = { 'Transfer-Encoding': 'chunked' };
    assert.ok((await send('/', { method: 'PUT', headers, body: fits })).body.equals(fits));
    assert.equal((await send('/', { method: 'POST', headers, body: large })).status, 500);
    assert.ok((await send('/', { method: 'POST', body: large })).body.equals(large));
    assert.equal(backend.requests.length, 5);
    await eventually(() => metric('hopgate_replay_bytes') === 0);
  });

  test('a failure in mid-upload is retried from the first byte', async (t) => {
    let attempts = 0;
    const { send, backend } = await startRule(t, twice, async (incoming, response) => {
      if (++attempts > 1) return incoming.pipe(response);
      await once(incoming, 'data');
      response.writeHead(503).end();
    });
    const body = new PassThrough();
    body.write('first ');
    const answer = send('/', { method: 'POST', body });
    await eventually(() => backend.requests.length === 2);
    body.end('second');
    assert.equal((await answer).text, 'first second');
  });

  test('with no attempts, a backend sees a request once, even when a reused connection breaks', async (t) => {
    for (const [rule, status, seen] of [
      [{}, 200, 3],
      [{ retry: { attempts: 0, codes: [502] } }, 502, 2],
    ]) {
      const { send, backend } = await startRule(t, rule, inTurn(200, 'reset'));
      await send('/');
      assert.deepEqual([(await send('/')).status, backend.requests.length], [status, seen]);
    }
  });

  test('one retry is the default, and a PUT whose connection is reset is sent twice', async (t) => {
    const { send, backend } = await startRule(t, { retry: {} }, inTurn('reset', 'reset', 'reset'));
    assert.deepEqual([(await send('/', { method: 'PUT', body: 'a' })).status, backend.requests.length], [502, 2]);
  });

  test("gRPC's UNAVAILABLE is retried as a 503, and no other status of its", async (t) => {
    const statuses = ['14', '13', '0'];
    const { send } = await startRule(t, twice, (_, response) =>
      response.setHeader('grpc-status', statuses.shift()).end(),
    );
    assert.equal((await send('/', { method: 'POST' })).headers['grpc-status'], '13');
  });

  test('a failed TLS handshake is retried', async (t) => {
    const plain = await startBackend(t);
    const policy = {
      apiVersion: 'gateway.networking.k8s.io/v1',
      kind: 'BackendTLSPolicy',
      metadata: { name: 'tls' },
      spec: {
        targetRefs: [{ group: '', kind: 'Service', name: 'plain' }],
        validation: { hostname: 'plain.test', wellKnownCACertificates: 'System' },
      },
    };
    const backendRefs = ['plain', 'app'].map((name) => ({ name, port: 80 }));
    const { send } = await startRule(t, { ...twice, backendRefs }, inTurn(), [...service('plain', plain.port), policy]);
    for (const body of ['one', 'two']) assert.equal((await send('/', { method: 'POST', body })).text, body);
  });

  test('an attempt that times out is retried', async (t) => {
    const rule = { retry: { attempts: 10, backoff: '1ms' }, timeouts: { backendRequest: '200ms' } };
    const { send } = await startRule(t, rule, inTurn('silence'));
    assert.equal((await send('/')).status, 200);
  });

  test('the request timeout ends the wait between attempts', async (t) => {
    const rule = { retry: { codes: [500], attempts: 2, backoff: '1h' }, timeouts: { request: '50ms' } };
    const { send } = await startRule(t, rule, inTurn(500));
    assert.equal((await send('/')).status, 504);
  });

  test('nothing is sent before the backoff has passed, or after the client has left', async (t) => {
    t.mock.timers.enable({ apis: ['setTimeout'] });
    const sent = Object.assign(request('/'), { hop: { retries: 0 } });
    let calls = 0;
    const targets = { canFailOver: () => true, budgetOf: () => undefined };
    const answer = retry(
      { codes: [500], attempts: 5, backoff: 100 },
      targets,
      new Metrics(),
    )(sent, () => ++calls && new Response(500));
    for (const [elapsed, expected] of [
      [0, 1],
      [99, 1],
      [101, 2],
    ]) {
      t.mock.timers.tick(elapsed);
      await turn();
      assert.equal(calls, expected);
    }
    sent.exchange.end('client_aborted');
    assert.equal((await answer).cause.name, 'cancelled');
    assert.equal(calls, 2);
  });

  test('the wait may double with each retry, up to ten times the backoff', () => {
    const waits = (random) => [1, 2, 3, 4, 2000].map((number) => backoffBefore(number, 100, random));
    assert.deepEqual(waits(0), [100, 100, 100, 100, 100]);
    assert.deepEqual(waits(1), [200, 400, 800, 1000, 1000]);
  });
});
