// One soak client's requests, as drawn from a seed.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { PREFACE } from '../support/frames.ts';
import { CONTENT } from './backends.ts';

const weighted = (weights) =>
  fc.oneof(...Object.entries(weights).map(([value, weight]) => ({ weight, arbitrary: fc.constant(value) })));

const step = fc.record({
  way: weighted({ kept: 8, fresh: 2, tls: 2, http2: 8, garbage: 1 }),
  route: weighted({ plain: 4, h2c: 4, stop: 1, pace: 1 }),
  act: weighted({
    whole: 20,
    chunked: 10,
    cached: 10,
    echo: 10,
    handoff: 5,
    chat: 5,
    error: 1,
    silent: 1,
    reset: 1,
    short: 1,
    rubbish: 1,
  }),
  size: fc.constantFrom(0, 10, 1000, 1000, 1000, 20_000, 20_000, 70_000, 300_000, 2_000_000),
  name: fc.nat(5000),
  ending: weighted({ reads: 16, early: 1, midway: 2, pauses: 1 }),
  noise: fc.uint8Array({ maxLength: 300 }),
});

export function* stepsFrom(seed) {
  for (let batch = 0; ; batch++) yield* fc.sample(step, { seed: seed * 1000 + batch, numRuns: 500, unbiased: true });
}

const SOUND = ['whole', 'chunked', 'cached', 'echo', 'handoff'];
const ignore = () => {};

export class SoakClient {
  #ports;
  #agents = {
    kept: new http.Agent({ keepAlive: true }),
    fresh: false,
    tls: new https.Agent({ rejectUnauthorized: false }),
  };
  #session;

  constructor(ports) {
    this.#ports = ports;
  }

  /** Gives what came of it, and throws where an answer that looked whole was wrong. */
  async take({ way, route, act, size, name, ending, noise }) {
    if (way === 'garbage') return this.#garble(noise, name);
    const path = `/${route}/${act}/${size}/${name}${act === 'chat' ? '/chat/completions' : ''}`;
    const prompt = JSON.stringify({
      model: 'm',
      stream: true,
      stream_options: { include_usage: name % 2 === 0 },
      messages: ['a'.repeat(size)],
    });
    const body = act === 'echo' ? CONTENT.subarray(0, size) : act === 'chat' ? prompt : undefined;
    const headers = { 'x-tenant': `t${name % 300}`, 'accept-encoding': 'gzip' };
    const { request, answered } = this.#open(way, body === undefined ? 'GET' : 'POST', path, headers);
    request.on('error', ignore).end(body);
    const leaving = ending === 'early' ? setTimeout(() => request.destroy(), name % 20) : undefined;
    let [status, received] = [0, Buffer.alloc(0)];
    try {
      const answer = await answered;
      const chunks = [];
      status = answer.status;
      if (ending === 'pauses') await sleep(name % 3000);
      for await (const chunk of answer.body) {
        if (ending === 'midway') return 'left';
        chunks.push(chunk);
      }
      if (request.rstCode || request.aborted) return 'cut';
      received = Buffer.concat(chunks);
    } catch {
      return ending === 'early' ? 'left' : 'cut';
    } finally {
      clearTimeout(leaving);
      if (way === 'http2' || ending === 'midway') request.destroy();
    }
    if (ending === 'early') return 'left';
    const isWrong = act === 'short' || (SOUND.includes(act) && !received.equals(CONTENT.subarray(0, size)));
    if (status === 200 && isWrong) throw new Error(`${path} by ${way} looked whole with ${received.length} bytes`);
    return String(status);
  }

  close() {
    this.#session?.destroy();
    this.#agents.kept.destroy();
  }

  #open(way, method, path, headers) {
    const { plain, secure } = this.#ports;
    const closed = (request) => once(request, 'close').then(() => Promise.reject(new Error('closed')));
    if (way !== 'http2') {
      const options = {
        host: '127.0.0.1',
        port: way === 'tls' ? secure : plain,
        method,
        path,
        headers,
        agent: this.#agents[way],
      };
      const request = (way === 'tls' ? https : http).request(options);
      const head = once(request, 'response').then(([body]) => ({
        status: body.statusCode,
        body: body.on('error', ignore),
      }));
      return { request, answered: Promise.race([head, closed(request)]) };
    }
    if (this.#session?.closed !== false || this.#session.destroyed)
      this.#session = http2.connect(`https://127.0.0.1:${secure}`, { rejectUnauthorized: false }).on('error', ignore);
    const request = this.#session.request({ ...headers, ':method': method, ':path': path }, { endStream: false });
    const head = once(request, 'response').then(([head]) => ({ status: head[':status'], body: request }));
    return { request, answered: Promise.race([head, closed(request)]) };
  }

  async #garble(noise, name) {
    const socket = net
      .connect(name % 4 === 0 ? this.#ports.secure : this.#ports.plain, '127.0.0.1')
      .on('error', ignore);
    socket.write(
      ['', PREFACE, 'POST /plain/echo/1 HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n'][name % 3],
    );
    socket.write(noise);
    await sleep(name % 50);
    socket.destroy();
    return 'garbage';
  }
}
