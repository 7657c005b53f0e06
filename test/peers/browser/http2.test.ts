// HTTP/2 over TLS as a browser speaks it.
import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { after, test } from 'node:test';
import { launchBrowser, newPage } from '../../support/browser.ts';
import { certificate, tlsSecret } from '../../support/certificates.ts';
import { startGateway } from '../../support/gateway.ts';
import { startBackend } from '../../support/http.ts';
import { gateway, route, service } from '../../support/manifests.ts';
import { eventually } from '../../support/wait.ts';

const browser = await launchBrowser();
after(() => browser.close());

/** A page of an HTTPS listener, in front of `handler`. */
async function openSite(t, handler) {
  const site = await startBackend(t, (request, response) => {
    if (request.url === '/') response.writeHead(200, { 'Content-Type': 'text/html' }).end('<title>Site</title>');
    else if (request.url === '/favicon.ico') response.writeHead(204).end();
    else handler(request, response);
  });
  const identity = certificate('site', { issuer: certificate('authority'), altNames: ['IP:127.0.0.1'] });
  const served = await startGateway(t, [
    gateway([{ name: 'https', port: 443, protocol: 'HTTPS', tls: { certificateRefs: [{ name: 'site' }] } }]),
    [tlsSecret('site', identity), service('site', site.port), route('site')],
  ]);
  const opened = await newPage(t, browser, { ignoreHTTPSErrors: true });
  const origin = `https://127.0.0.1:${served.port(443)}`;
  await opened.page.goto(origin);
  assert.equal(await opened.page.evaluate(() => performance.getEntriesByType('navigation')[0].nextHopProtocol), 'h2');
  return { ...opened, ...served, origin };
}

test('HTTP/2: a page of 300 assets arrives whole', async (t) => {
  // The browser checks each against its digest. Their sizes lie on both sides of a frame's and a window's.
  const scripts = Array.from({ length: 300 }, (_, i) => `ran.push(${i}); //${randomBytes(i * 150).toString('hex')}`);
  const tags = scripts.map(
    (text, i) =>
      `<script defer src="/${i}" integrity="sha256-${createHash('sha256').update(text).digest('base64')}"></script>`,
  );
  const html = `<script>ran = []; performance.setResourceTimingBufferSize(1000)</script>${tags.join('')}`;
  const { page, problems, origin } = await openSite(t, ({ url }, response) => {
    response.setHeader('Content-Type', url === '/assets' ? 'text/html' : 'text/javascript');
    response.end(url === '/assets' ? html : scripts[url.slice(1)]);
  });
  await page.goto(`${origin}/assets`);
  assert.deepEqual(await page.evaluate('ran'), [...scripts.keys()]);
  const protocols = await page.evaluate(() =>
    performance
      .getEntriesByType('resource')
      .filter(({ initiatorType }) => initiatorType === 'script')
      .map(({ nextHopProtocol }) => nextHopProtocol),
  );
  assert.deepEqual([protocols, problems], [Array(300).fill('h2'), []]);
});

test('HTTP/2: an upload of 32 MiB arrives whole, with a length and as a stream', async (t) => {
  const { page } = await openSite(t, async (request, response) => {
    const hash = createHash('sha256');
    for await (const chunk of request) hash.update(chunk);
    response.end(`${request.headers['content-length']} ${hash.digest('hex')}`);
  });
  const { digest, replies } = await page.evaluate(async () => {
    const bytes = new Uint8Array(32 << 20);
    for (let at = 0; at < bytes.length; at += 65_536) crypto.getRandomValues(bytes.subarray(at, at + 65_536));
    const sum = new Uint8Array(await crypto.subtle.digest('SHA-256', bytes));
    const post = async (body) => (await fetch('/upload', { method: 'POST', body, duplex: 'half' })).text();
    const blob = new Blob([bytes]);
    return { digest: [...sum], replies: [await post(blob), await post(blob.stream())] };
  });
  const hex = Buffer.from(digest).toString('hex');
  assert.deepEqual(replies, [`${32 << 20} ${hex}`, `undefined ${hex}`]);
});

test('HTTP/2: each event of a stream arrives before the next is sent, and closing it reaches the backend', async (t) => {
  const streams = [];
  const { page } = await openSite(t, (_request, response) => {
    response.writeHead(200, { 'Content-Type': 'text/event-stream' }).flushHeaders();
    streams.push(response);
  });
  await page.evaluate(`events = []; source = new EventSource('/events');
    source.onmessage = ({ data }) => events.push(data);
    new Promise((resolve) => { source.onopen = () => resolve(); })`);
  for (let i = 0; i < 20; i++) {
    streams[0].write(`data: event ${i}\n\n`);
    await eventually(async () => assert.equal(await page.evaluate(`events[${i}]`), `event ${i}`));
  }
  await page.evaluate('source.close()');
  await eventually(() => streams[0].destroyed);
  assert.equal(streams.length, 1);
});
