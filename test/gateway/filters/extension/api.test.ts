import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { describe, test } from 'node:test';
import {
  buffer,
  HeaderList,
  onHead,
  onResponse,
  Response,
  reply,
  restart,
  streamFrom,
  transformBody,
} from '../../../../gateway/filter-api.ts';
import { startGateway } from '../../../support/gateway.ts';
import { startBackend } from '../../../support/http.ts';
import { filteredRoute, gateway, policy, route, service } from '../../../support/manifests.ts';
import { connect, echo, rawExchange, statuses } from '../../../support/raw.ts';
import { eventually } from '../../../support/wait.ts';

async function startWith(t, filter, handler = echo, more = []) {
  const backend = await startBackend(t, handler);
  const resources = [
    gateway(),
    filteredRoute('app', 'mine'),
    route('plain', { path: '/plain', backend: 'app' }),
    service('app', backend.port),
    more,
  ];
  return { ...(await startGateway(t, resources, { filters: [{ name: 'mine', create: () => filter }] })), backend };
}

async function* shout(chunks) {
  for await (const chunk of chunks) yield `${chunk.toString().toUpperCase()}!`;
}

describe("a user's filter", { concurrency: true }, () => {
  test('changes headers, bodies and trailers both ways', async (t) => {
    const stamp = (name) => (trailers) => (trailers ?? new HeaderList()).add(name, 'yes');
    const filter = async (request, next) => {
      request.headers.set('X-In', '1');
      request.body = transformBody(request.body, shout, stamp('X-Asked'));
      const response = await next(request);
      response.headers.set('X-Out', '2');
      response.body = transformBody(response.body, shout, stamp('X-Answered'));
      return response;
    };
    const { send } = await startWith(t, filter, async (request, response) => {
      response.end(`${await request.toArray()} ${request.headers['x-in']} ${request.trailers['x-asked']}`);
    });
    const { text, headers, trailers } = await send('/', { method: 'POST', body: 'hi' });
    assert.deepEqual([text, headers['x-out'], trailers], ['HI! 1 YES!', '2', { 'x-answered': 'yes' }]);
  });

  test('waits, and answers by itself', async (t) => {
    const { send, backend } = await startWith(
      t,
      () => new Promise((resolve) => setTimeout(resolve, 20, reply(401, 'who?', { 'WWW-Authenticate': 'Basic' }))),
    );
    const { status, text, headers } = await send('/');
    assert.deepEqual([status, text, headers['www-authenticate'], backend.requests], [401, 'who?', 'Basic', []]);
    assert.match(headers['proxy-status'], /filter_reply/);
  });

  test('buffers up to a limit: 413 for a request, 500 for a response', async (t) => {
    const filter = async (request, next) => {
      await buffer(request, 8);
      const response = await next(request);
      response.headers.set('X-Size', String((await buffer(response, 4)).length));
      return response;
    };
    const { send } = await startWith(t, filter);
    const post = (size) => send('/', { method: 'POST', body: Readable.from([...'a'.repeat(size)]) });
    const [fits, longResponse, longRequest] = [await post(4), await post(8), await post(9)];
    assert.deepEqual(
      [fits.text, fits.headers['x-size'], longResponse.status, longRequest.status],
      ['aaaa', '4', 500, 413],
    );
  });

  test('gives a headers-only response a body that is not ready yet', async (t) => {
    const ready = Promise.withResolvers();
    const later = async function* () {
      yield await ready.promise;
    };
    const filter = async (request, next) =>
      Object.assign(await next(request), { status: 200, body: streamFrom(later()) });
    const { open } = await startWith(t, filter, (_request, response) => response.writeHead(304, { ETag: '"a"' }).end());
    const response = await open('/');
    assert.deepEqual([response.statusCode, response.headers.etag], [200, '"a"']);
    ready.resolve('late');
    assert.equal(String(await response.toArray()), 'late');
  });

  test('restarts the request under the hop limit, and keeps state across hops', async (t) => {
    const filter = (request) => {
      const { state } = request.exchange;
      state.set('paths', [...(state.get('paths') ?? []), request.path]);
      const left = Number(request.path.slice(1));
      return left === 0 ? reply(200, state.get('paths').join(' ')) : restart(`/${left - 1}`);
    };
    const limit = policy('InternalRedirectPolicy', 'hops', 'app', { follow: {}, maxRedirects: 2 });
    const { send } = await startWith(t, filter, echo, limit);
    assert.equal((await send('/2')).text, '/2 /1 /0');
    assert.equal((await send('/3')).status, 500);
  });

  test("has the last word on a later hop's response, and on the head of any", async (t) => {
    const hooks = {
      '/shout': async (response) => reply(201, `${await buffer(response, 10)}!`),
      '/throw': () => Promise.reject(new Error('On purpose')),
      '/wrong': () => 'no response',
    };
    const filter = (request) => {
      onHead(request, (headers, status) => headers.set('X-Sent', String(status)));
      onHead(request, () => assert.fail('This must not stop the others'));
      onResponse(request, hooks[request.path]);
      return restart('/plain');
    };
    const { send } = await startWith(t, filter, (_, response) => response.end('hi'));
    const shouted = await send('/shout');
    assert.deepEqual([shouted.text, shouted.headers['x-sent']], ['hi!', '201']);
    for (const path of ['/throw', '/wrong']) {
      const { headers } = await send(path);
      assert.match(`${headers['x-sent']} ${headers['proxy-status']}`, /^500 .*filter_error/);
    }
  });

  test('hears of the end once, however the stream ends', async (t) => {
    const endings = [];
    const filter = (request, next) => {
      request.exchange.onEnd((ending) => endings.push(`${request.path} ${ending} ${request.exchange.bytesSent}`));
      request.exchange.onEnd(() => {
        throw new Error('This must not stop the others');
      });
      return next(request);
    };
    const handler = ({ url }, response) =>
      url === '/whole' ? response.end('abc') : response.write('ab', () => url === '/broken' && response.destroy());
    const { send, port } = await startWith(t, filter, handler);
    await send('/whole');
    await assert.rejects(send('/broken'));
    const client = await connect(t, port());
    client.write('GET /left HTTP/1.1\r\nHost: a\r\n\r\n');
    await client.until(/ab\r\n/);
    client.socket.resetAndDestroy();
    await eventually(() =>
      assert.deepEqual(endings, ['/whole complete 3', '/broken failed 2', '/left client_aborted 2']),
    );
  });

  test('fails its own request alone, whatever it does wrong', async (t) => {
    const faults = [
      () => {
        throw new Error('secret');
      },
      () => Promise.reject(undefined),
      () => undefined,
      () => ({ status: 200 }),
      () => new Response(101),
      () => new Response(2000),
      () => new Response(200, new HeaderList(), 'text'),
      () => reply(200, 'a', { A: 'b\r\nC: d' }),
      (_request, next) => next({}),
      ...[{ method: 'GET /x' }, { path: '/a b' }, { query: '?\r\n' }, { authority: 'a\r\nB: c' }].map(
        (change) => (request, next) => next(Object.assign(request, change)),
      ),
      async (request, next) => {
        await next(request);
        throw new Error('after the backend began');
      },
    ];
    const { send, backend } = await startWith(
      t,
      (request, next) => faults[request.path.slice(1)](request, next),
      ({ url }, response) => (url === '/plain' ? response.end('ok') : response.write('a')),
    );
    for (const index of faults.keys()) {
      const { status, text } = await send(`/${index}`);
      assert.deepEqual([status, text], [500, 'A filter failed\n'], `fault ${index}`);
    }
    await eventually(() => backend.sockets.size === 0);
    assert.equal((await send('/plain')).text, 'ok');
  });

  test('cannot send more or less than the length that it stated, nor make that look whole', async (t) => {
    const rests = { '/more': ['HTTP/1.1 666 '], '/less': [], '/later': ['c', 'd'] };
    const { port } = await startWith(t, ({ path }) => reply(200, streamFrom(['ab', ...rests[path]], { length: 3 })));
    for (const path of Object.keys(rests)) {
      const text = await rawExchange(t, port(), `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\nGET /plain HTTP/1.0\r\n\r\n`);
      assert.deepEqual([statuses(text), text.split('\r\n\r\n')[1]], [[200], 'ab']);
    }
  });

  test('whose body throws when it is cancelled still answers', async (t) => {
    const { send } = await startWith(t, () =>
      reply(200, streamFrom(['a'], { onCancel: () => assert.fail('in cancel') })),
    );
    assert.equal((await send('/', { method: 'HEAD' })).status, 200);
  });

  test('has its body cancelled when the client leaves', async (t) => {
    const cancelled = Promise.withResolvers();
    const endless = async function* () {
      yield 'a';
      await new Promise(() => {});
    };
    const { open } = await startWith(t, () =>
      reply(200, streamFrom(endless(), { onCancel: () => cancelled.resolve(true) })),
    );
    const response = await open('/');
    await once(response, 'data');
    response.destroy();
    assert.equal(await cancelled.promise, true);
  });

  test('that is not loaded, or refuses its options, fails its route closed and no other', async (t) => {
    const backend = await startBackend(t);
    const picky = { name: 'picky', create: () => assert.fail('bad options') };
    const routes = ['missing', 'picky'].map((name) => filteredRoute(name, name, { path: `/${name}`, backend: 'app' }));
    const { send } = await startGateway(t, [gateway(), routes, route('app'), service('app', backend.port)], {
      filters: [picky],
    });
    const replies = await Promise.all(['/missing', '/picky', '/'].map((path) => send(path)));
    assert.deepEqual(
      replies.map(({ status }) => status),
      [500, 500, 200],
    );
  });
});
