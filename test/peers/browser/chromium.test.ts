// One Chromium for the status page, and for HTTP/2 over TLS as a browser speaks it.
import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { after, test } from 'node:test';
import { launchBrowser } from '../../support/browser.ts';
import { certificate, tlsSecret } from '../../support/certificates.ts';
import { runHopgate } from '../../support/command.ts';
import { startGateway } from '../../support/gateway.ts';
import { startBackend } from '../../support/http.ts';
import { gateway, policy, route, service } from '../../support/manifests.ts';
import { eventually } from '../../support/wait.ts';

const browser = await launchBrowser();
after(() => browser.close());

/** `problems` gathers what the console would show in red, which includes all that the CSP stops. */
async function newPage(t, options) {
  const page = await browser.newPage(options);
  t.after(() => page.close());
  const [problems, urls] = [[], []];
  page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
  page.on('pageerror', (error) => problems.push(error.message));
  page.on('request', (request) => urls.push(request.url()));
  return { page, problems, urls };
}

async function openStatusPage(t, options) {
  const app = await startBackend(t, (request, response) => {
    if (request.url.startsWith('/app')) response.setHeader('X-Accel-Redirect', '/files/a');
    response.end('ok');
  });
  const resources = [
    service('app', app.port),
    route('app', { path: '/app' }),
    route('files', { path: '/files', backend: 'app', internal: true }),
    policy('InternalRedirectPolicy', 'handoff', 'app', { handoff: {} }),
    policy('RateLimitDescriptor', 'quota', 'app', {
      entries: [{ key: 'tenant', header: 'X-Tenant' }],
      limit: { tokens: 100, resets: 'Month' },
    }),
  ];
  const hopgate = await runHopgate(t, resources, ['--workers', '2']);
  const opened = await newPage(t, options);
  const origin = `http://127.0.0.1:${hopgate.adminPort}`;
  await opened.page.goto(origin);
  await opened.page.locator('#state', { hasText: 'live' }).waitFor();
  return { ...opened, hopgate, origin };
}

test('the status page shows a request with its hops, and markup stays text', async (t) => {
  const { page, problems, urls, hopgate, origin } = await openStatusPage(t);
  const markup = (name) => `<img/src=x/onerror=document.title='${name}'><b>`;
  const headers = { 'user-agent': markup('header'), 'x-tenant': markup('key') };
  assert.equal((await hopgate.send(`/app/${markup('path')}`, { headers })).status, 200);

  await page.locator('.request').click();
  assert.equal(await page.locator('.request code').textContent(), `GET /app/${markup('path')}`);
  assert.ok((await page.locator('#waterfall').textContent()).includes(`user agent ${markup('header')}`));
  assert.equal(await page.locator('#buckets code').textContent(), `tenant=${markup('key')}`);
  assert.deepEqual([await page.locator('main img').count(), await page.title()], [0, 'Hopgate']);

  assert.deepEqual(await page.locator('.step.hop .name').allTextContents(), ['hop default/app', 'hop default/files']);
  const [first, second] = await Promise.all(
    (await page.locator('.step.hop .bar').all()).map((bar) => bar.boundingBox()),
  );
  assert.ok(first.width > 0 && second.x > first.x, 'The second hop is drawn after the first');
  assert.match(await page.locator('#routes').innerText(), /default\/app.*redirect: handoff.*limit: quota/s);
  assert.match(await page.locator('#backends').innerText(), /default\/app:80\s+ready/);
  assert.match(await page.locator('#memory').innerText(), /Counted\s+\d+ MiB of/);
  assert.deepEqual(problems, []);
  assert.deepEqual([...new Set(urls.map((url) => new URL(url).origin))], [origin]);

  // Should the page's code ever try, the browser itself refuses.
  await assert.rejects(
    page.evaluate(() => Object.assign(document.body, { innerHTML: '<b>' })),
    /TrustedHTML/,
  );
});

test('the status page filters, pauses, follows the dark theme, and says when the gateway is gone', async (t) => {
  const { page, hopgate } = await openStatusPage(t, { colorScheme: 'dark', viewport: { width: 420, height: 800 } });
  const background = () =>
    page.evaluate(() => getComputedStyle(document.body).backgroundColor.match(/\d+/g).map(Number));
  assert.ok(Math.max(...(await background())) < 64);
  await page.emulateMedia({ colorScheme: 'light' });
  assert.ok(Math.min(...(await background())) > 192);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 420);

  const listed = (...paths) =>
    eventually(async () => assert.deepEqual(await page.locator('.request code').allTextContents(), paths));
  await hopgate.send('/app/one');
  await page.locator('.request').click();
  await page.click('#pause');
  await hopgate.send('/other');
  // The first of these may have been asked for before the request.
  for (let polls = 0; polls < 3; polls++) await page.waitForResponse(/status/);
  await listed('GET /app/one');
  await page.click('#pause');
  await listed('GET /other', 'GET /app/one');

  await page.fill('#filter', 'other');
  await listed('GET /other');
  assert.equal(await page.locator('#routes tbody tr').count(), 0);
  assert.equal(await page.locator('#waterfall h3').textContent(), 'GET /app/one');
  hopgate.child.kill();
  await page.locator('#state', { hasText: 'no answer' }).waitFor();
});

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
  const opened = await newPage(t, { ignoreHTTPSErrors: true });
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
