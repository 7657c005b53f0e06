import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import fc from 'fast-check';
import { PortHealth, SLOW_START_MS } from '../../../gateway/upstream/health/health.ts';
import { startGateway } from '../../support/gateway.ts';
import { startBackend } from '../../support/http.ts';
import { backendPolicy, gateway, route, service } from '../../support/manifests.ts';
import { freePort } from '../../support/ports.ts';
import { eventually } from '../../support/wait.ts';
import { clock, portsOf, routeTo, startNamed, startSeveral, tally } from './support.ts';

const retrying = (codes, attempts = 1) => ({ retry: { codes, attempts, backoff: '1ms' } });

describe('ejection', { concurrency: true }, () => {
  test('after a moment in which all ten endpoints fail, all ten serve', async (t) => {
    const backends = await startSeveral(t, 10, 500);
    const edge = await startGateway(t, [gateway(), route('app'), service('app', portsOf(backends))], clock());
    await eventually(async () => (await edge.send('/')) && backends.every(({ requests }) => requests.length >= 5));
    for (const backend of backends) backend.status = 200;
    const counts = Object.values(await tally(edge, 200));
    assert.equal(counts.length, 10);
    assert.ok(Math.max(...counts) < 60, String(counts));
  });

  test('whatever fails and leaves, at most half of the endpoints are ejected', () => {
    const step = fc.record({
      at: fc.nat(9),
      what: fc.constantFrom('5xx', 'unreachable', 'ok', 'resize'),
      wait: fc.nat(900),
    });
    const property = fc.property(fc.array(step, { maxLength: 200, size: 'max' }), (steps) => {
      const names = (count) => Array.from({ length: count }, (_, index) => String(index));
      const health = new PortHealth();
      let now = 1;
      health.setEndpoints(names(10), now);
      for (const { at, what, wait } of steps) {
        now += wait;
        const endpoint = health.endpoints.get(String(at));
        if (what === 'resize') health.setEndpoints(names(at + 1), now);
        else if (what === 'ok') endpoint?.succeeded();
        else if (endpoint) health.failed(endpoint, what === 'unreachable', now);
        const all = [...health.endpoints.values()];
        assert.ok(all.filter((each) => each.isOut(now)).length <= all.length / 2);
      }
    });
    fc.assert(property, { seed: 30, numRuns: 200 });
  });

  test('an endpoint is eased back in', async (t) => {
    const [sick, well] = [await startNamed(t, 'sick', 500), await startNamed(t, 'well')];
    const time = clock();
    const edge = await startGateway(t, [gateway(), route('app'), service('app', portsOf([sick, well]))], time);
    await eventually(async () => (await edge.send('/')) && sick.requests.length === 5);
    sick.status = 200;
    time.pass(5000);
    const early = (await tally(edge, 300)).sick;
    time.pass(SLOW_START_MS);
    const late = (await tally(edge, 300)).sick;
    assert.ok(early > 0 && early < 50 && late > 100, `${early}, then ${late}`);
  });
});

describe('retries', { concurrency: true }, () => {
  test('at weights of 99 and 1, a dead or failing primary costs no request', async (t) => {
    const [failing, spare] = [await startNamed(t, 'primary', 503), await startNamed(t, 'spare')];
    for (const primary of [await freePort(), failing.port, []]) {
      const rule = routeTo({ primary: 99, spare: 1 }, retrying([503]));
      const edge = await startGateway(t, [gateway(), rule, service('primary', primary), service('spare', spare.port)]);
      assert.deepEqual(await tally(edge, 50), { spare: 50 });
    }
  });

  test('no endpoint gets a second attempt while another has had none', async (t) => {
    const backends = await startSeveral(t, 5, 429);
    const services = [service('a', portsOf(backends.slice(0, 3))), service('b', portsOf(backends.slice(3)))];
    const edge = await startGateway(t, [gateway(), routeTo({ a: 9, b: 1 }, retrying([429], 4)), services]);
    for (let round = 1; round <= 5; round++) {
      await edge.send('/');
      assert.deepEqual(new Set(backends.map(({ requests }) => requests.length)), new Set([round]));
    }
  });

  test('retries do not multiply an outage, and are back once it is over', async (t) => {
    const backend = await startNamed(t, 'app', 503);
    const time = clock();
    const edge = await startGateway(
      t,
      [gateway(), route('app', retrying([503], 3)), service('app', backend.port)],
      time,
    );
    assert.deepEqual(await tally(edge, 200), { 503: 200 });
    assert.ok(backend.requests.length > 250 && backend.requests.length <= 270, String(backend.requests.length));
    assert.ok(edge.metric('hopgate_upstream_retries_total', { outcome: 'over_budget' }) > 150);
    time.pass(30_000);
    backend.requests.length = 0;
    await edge.send('/');
    assert.equal(backend.requests.length, 4);
  });

  test('retries that succeed cost no budget', async (t) => {
    const backends = [await startNamed(t, 'busy', 429), await startNamed(t, 'free')];
    const resources = [gateway(), route('app', retrying([429])), service('app', portsOf(backends))];
    assert.deepEqual(await tally(await startGateway(t, resources, clock()), 200), { free: 200 });
  });

  test('an endpoint that fails a whole burst costs no request, however slow the other is', async (t) => {
    const held = [];
    let failed = 0;
    const hold = (status) => (_request, response) => {
      held.push([status, response]);
      if (held.length === 200)
        for (const [code, each] of held) if (code === 500) each.writeHead(500).end(String(failed++));
    };
    const backends = [await startBackend(t, hold(500)), await startBackend(t, hold(200))];
    const resources = [gateway(), route('app', retrying([500])), service('app', portsOf(backends))];
    const edge = await startGateway(t, resources, clock());
    const answers = Promise.all(Array.from({ length: 200 }, () => edge.send('/')));
    await eventually(() => failed > 0 && held.length === 200 + failed);
    for (const [code, each] of held) if (code === 200) each.end();
    assert.deepEqual(new Set((await answers).map(({ status }) => status)), new Set([200]));
  });

  test('a request that is not idempotent reaches a backend again only after a listed status', async (t) => {
    let [script, seen] = [[], []];
    const act = (request, response) =>
      request.resume().on('end', () => {
        const outcome = script.shift() ?? 200;
        seen.push(outcome);
        if (outcome === 'reset') request.socket.resetAndDestroy();
        else if (outcome === 'close') request.socket.end();
        else if (outcome === 'garbage') request.socket.end('nonsense\r\n\r\n');
        else if (outcome === 'unavailable') response.setHeader('grpc-status', 14).end();
        else response.writeHead(outcome).end();
      });
    const ports = [...portsOf([await startBackend(t, act), await startBackend(t, act)]), await freePort()];
    const edge = await startGateway(t, [gateway()]);
    const cases = fc.record({
      method: fc.constantFrom('POST', 'PATCH', 'LOCK'),
      body: fc.constantFrom(undefined, 'a', 'a'.repeat(200_000)),
      codes: fc.subarray([500, 502, 503, 504]),
      standby: fc.boolean(),
      outcomes: fc.array(fc.constantFrom('reset', 'close', 'garbage', 'unavailable', 500, 502, 503), { maxLength: 4 }),
    });
    let repeated = 0;
    const property = fc.asyncProperty(cases, async ({ method, body, codes, standby, outcomes }) => {
      const services = [service('a', ports), service('b', ports[0]), backendPolicy('b', { standby })];
      await edge.apply([gateway(), routeTo({ a: 1, b: 1 }, retrying(codes, 3)), services]);
      [script, seen] = [[...outcomes], []];
      await edge.send('/', { method, body });
      assert.ok(seen.length > 0);
      for (const outcome of seen.slice(0, -1)) assert.ok(codes.includes(outcome === 'unavailable' ? 503 : outcome));
      repeated += seen.length - 1;
    });
    await fc.assert(property, { seed: 27, numRuns: 100 });
    assert.ok(repeated > 5);
  });

  test('after a timeout a GET is sent again, and a POST is not', async (t) => {
    const backend = await startBackend(t, () => {});
    const rule = { ...retrying([504]), timeouts: { backendRequest: '100ms' } };
    const edge = await startGateway(t, [gateway(), route('app', rule), service('app', backend.port)]);
    const retries = () => edge.metric('hopgate_upstream_retries_total');
    assert.deepEqual([(await edge.send('/', { method: 'POST' })).status, retries()], [504, 0]);
    assert.deepEqual([(await edge.send('/')).status, retries()], [504, 1]);
  });
});

describe('a standby', { concurrency: true }, () => {
  async function start(t, rule = {}, more = []) {
    const [primary, spare] = [await startNamed(t, 'primary'), await startNamed(t, 'spare')];
    const time = clock();
    const standby = [service('spare', spare.port), backendPolicy('spare', { standby: true })];
    const rest = [gateway(), routeTo({ primary: 1, spare: 1 }, rule), standby, more];
    const edge = await startGateway(t, [rest, service('primary', primary.port)], { ...time, allowProblems: true });
    return { edge, primary, spare, time, rest };
  }

  test('gets nothing while the primary serves, and every retry while that answers 429', async (t) => {
    const { edge, primary } = await start(t, retrying([429]));
    assert.deepEqual(await tally(edge, 20), { primary: 20 });
    primary.status = 429;
    assert.deepEqual(await tally(edge, 100, '/', { method: 'POST', body: 'a' }), { spare: 100 });
    assert.equal(edge.metric('hopgate_upstream_standby_total', { backend: 'default/spare:80' }), 100);
    primary.status = 200;
    assert.deepEqual(await tally(edge, 5), { primary: 5 });
  });

  test('gets a body of many megabytes whole', async (t) => {
    const { edge, primary, spare } = await start(t, retrying([429]));
    primary.status = 429;
    let received = 0;
    spare.on('request', (request) => request.on('data', ({ length }) => (received += length)));
    assert.equal((await edge.send('/', { method: 'POST', body: Buffer.alloc(8 << 20) })).text, 'spare');
    assert.equal(received, 8 << 20);
  });

  test('serves for as long as Retry-After asks, up to five minutes', async (t) => {
    const { edge, primary, time } = await start(t);
    const inAMinute = () => new Date(time.now() + 60_000).toUTCString();
    for (const [retryAfter, pause] of [
      [() => '30', 30_000],
      [inAMinute, 60_000],
      [() => '999999', 300_000],
    ]) {
      Object.assign(primary, { status: 429, headers: { 'Retry-After': retryAfter() } });
      assert.deepEqual(await tally(edge, 5), { 429: 1, spare: 4 });
      primary.status = 200;
      time.pass(pause - 1);
      assert.deepEqual(await tally(edge, 1), { spare: 1 });
      time.pass(1);
      assert.deepEqual(await tally(edge, 5), { primary: 5 });
    }
    Object.assign(primary, { status: 429, headers: { 'Retry-After': 'soon' } });
    assert.deepEqual(await tally(edge, 3), { 429: 3 });
  });

  test('serves while the primary keeps failing, and traffic returns by itself', async (t) => {
    const { edge, primary, time } = await start(t);
    primary.status = 500;
    assert.deepEqual(await tally(edge, 20), { 500: 5, spare: 15 });
    primary.status = 200;
    time.pass(5000);
    assert.deepEqual(await tally(edge, 5), { primary: 5 });
  });

  test('serves while the primary hangs past its timeout', async (t) => {
    const { edge, rest } = await start(t, { timeouts: { backendRequest: '300ms' } });
    const hung = await startBackend(t, () => {});
    await edge.apply([rest, service('primary', hung.port)]);
    assert.deepEqual(await tally(edge, 5), { 504: 5 });
    await edge.send('/');
    assert.equal(edge.metric('hopgate_upstream_standby_total'), 1);
  });

  test('needs no retry where the primary is unreachable, empty or gone', async (t) => {
    const { edge, rest } = await start(t);
    for (const primary of [service('primary', await freePort()), service('primary', []), []]) {
      await edge.apply([rest, primary]);
      assert.deepEqual(await tally(edge, 5, '/', { method: 'POST', body: 'a' }), { spare: 5 });
    }
  });

  test('that is broken or gone takes no share from the primary', async (t) => {
    const { edge, primary, spare } = await start(t);
    const rest = [gateway(), routeTo({ primary: 1, spare: 1 }), service('primary', primary.port)];
    await edge.apply([rest, service('spare', spare.port), backendPolicy('spare', { standby: true, hashOn: {} })]);
    assert.deepEqual(await tally(edge, 6), { primary: 6 });
    await edge.apply([rest, backendPolicy('spare', { standby: true })]);
    assert.deepEqual(await tally(edge, 6), { primary: 6 });
  });

  test('takes what is past maxConcurrent, which holds across routes', async (t) => {
    const more = [backendPolicy('primary', { maxConcurrent: 2 }), route('direct', { path: '/d', backend: 'primary' })];
    const { edge, rest } = await start(t, {}, more);
    const held = [];
    const slow = await startBackend(t, (_request, response) => held.push(response));
    await edge.apply([rest, service('primary', slow.port)]);
    const waiting = [edge.send('/'), edge.send('/d')];
    await eventually(() => held.length === 2);
    assert.match((await edge.send('/d')).headers['proxy-status'], /backend_overloaded/);
    assert.equal((await edge.send('/')).text, 'spare');
    for (const response of held) response.end();
    await Promise.all(waiting);
    slow.on('request', (_request, response) => response.end('room'));
    assert.equal((await edge.send('/d')).text, 'room');
  });
});
