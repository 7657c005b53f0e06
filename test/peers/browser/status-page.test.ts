import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { after, test } from 'node:test';
import { launchBrowser, newPage } from '../../support/browser.ts';
import { runHopgate } from '../../support/command.ts';
import { startGateway } from '../../support/gateway.ts';
import { startBackend } from '../../support/http.ts';
import { backendPolicy, gateway, policy, route, service } from '../../support/manifests.ts';
import { startRedis } from '../../support/redis.ts';
import { limit, withAdmin } from '../../support/status-page.ts';
import { eventually } from '../../support/wait.ts';

const browser = await launchBrowser();
after(() => browser.close());

const TENANT = [{ key: 'tenant', header: 'X-Tenant' }];
const ONE_A_MONTH = { limit: { tokens: 1, resets: 'Month' } };
const PHONE = { viewport: { width: 390, height: 700 } };
const as = (tenant) => ({ headers: { 'x-tenant': tenant } });

async function openTab(t, { adminPort }, options) {
  const opened = await newPage(t, browser, { timezoneId: 'UTC', ...options });
  const { page } = opened;
  await page.goto(`http://127.0.0.1:${adminPort}/`);
  await page.locator('#state', { hasText: 'live' }).waitFor();
  const texts = (selector) => page.locator(selector).allTextContents();
  const lists = (selector, expected) => eventually(async () => assert.deepEqual(await texts(selector), expected));
  const says = (selector, pattern) =>
    eventually(async () => assert.match((await page.locator(selector).innerText()).replace(/\s+/g, ' '), pattern));
  return {
    ...opened,
    lists,
    says,
    requests: (...expected) => lists('.request code', expected),
    /** The first of these may have been asked for already, and the third is asked for only when the second is shown. */
    async nextPolls() {
      for (let polls = 0; polls < 3; polls++) await page.waitForResponse(/status/);
    },
  };
}

/** A gateway in this process, with the route `app`. */
async function serve(t, more = [], handler, options = {}) {
  const resources = [gateway(), service('app', (await startBackend(t, handler)).port), route('app'), more];
  return withAdmin(t, await startGateway(t, resources, options), { redis: options.redis });
}

test('with workers, a request opens into its hops, markup stays text, and a gateway that is gone is said to be', async (t) => {
  const app = await startBackend(t, (request, response) => {
    if (request.url.startsWith('/app')) response.setHeader('X-Accel-Redirect', '/files/a');
    response.end('ok');
  });
  const resources = [
    service('app', app.port),
    route('app', { path: '/app' }),
    route('files', { path: '/files', backend: 'app', internal: true }),
    policy('InternalRedirectPolicy', 'handoff', 'app', { handoff: {} }),
    limit('quota', TENANT),
    limit('links', [{ key: 'link', queryParam: 'id' }], ONE_A_MONTH),
  ];
  const hopgate = await runHopgate(t, resources, ['--workers', '2']);
  const { page, problems, urls, lists, says } = await openTab(t, hopgate, { colorScheme: 'dark' });
  const markup = (name) => `<img/src/onerror/${name}><b>`;
  const headers = { 'user-agent': markup('header'), 'x-tenant': markup('key') };
  assert.equal((await hopgate.send(`/app/${markup('path')}?id=hunter2`, { headers })).status, 200);

  await page.locator('.request').click();
  await lists('.request code', [`GET /app/${markup('path')}?…`]);
  await says('#detail', new RegExp(`user agent ${markup('header')}.* sent 2 B .*cost 1 request left 9 requests`));
  await says('#buckets', new RegExp(`tenant=${markup('key')}`));
  assert.equal(await page.locator('main img').count(), 0);
  await lists('.step.hop .name', ['hop default/app', 'hop default/files']);
  const bars = await page.locator('.step.hop .bar').all();
  const [first, second] = await Promise.all(
    bars.map((bar) => bar.evaluate((it) => it.style.getPropertyValue('--start'))),
  );
  assert.ok(Number.parseFloat(second) > Number.parseFloat(first), 'The second hop is drawn after the first');
  await says('#routes', /default\/app.*redirect: handoff.*limit: quota/);
  await says('#memory', /Counted [\d.]+ MiB of/);

  // Each is a new connection, and the workers take those in turn. Both refusals bear the table's mark.
  for (const path of ['/app/a', '/app/b']) assert.equal((await hopgate.send(`${path}?id=hunter2`)).status, 429);
  const mark = await page.locator('#buckets code', { hasText: 'link=' }).textContent();
  assert.match(mark, /^link=\(hidden \w{6}\)$/);
  for (const path of ['/app/a', '/app/b']) {
    await page.locator('.request', { hasText: path }).click();
    await lists('.refusal code', [mark]);
  }
  assert.doesNotMatch(await page.content(), /hunter2/);
  assert.deepEqual(problems, []);
  assert.deepEqual([...new Set(urls.map((url) => new URL(url).port))], [String(hopgate.adminPort)]);

  // Should the page's code ever try, the browser itself refuses.
  await assert.rejects(
    page.evaluate(() => Object.assign(document.body, { innerHTML: '<b>' })),
    /TrustedHTML/,
  );
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor.match(/\d+/g));
  assert.ok(Math.max(...(await background())) < 64);
  await page.emulateMedia({ colorScheme: 'light' });
  assert.ok(Math.min(...(await background())) > 192);
  hopgate.child.kill();
  await says('#state', /no answer/);
});

test('a spent bucket stays under a status or its name, and otherwise nothing matches', async (t) => {
  const site = await serve(t, limit('quota', TENANT, ONE_A_MONTH));
  const { page, lists, requests } = await openTab(t, site);
  for (const path of ['/a', '/b']) await site.send(path, as('acme'));
  await site.send('/c', as('globex'));
  await lists('#buckets code', ['tenant=acme', 'tenant=globex']);
  await page.fill('#filter', '429');
  await requests('GET /b');
  await lists('#buckets code', ['tenant=acme', 'tenant=globex']);
  await page.fill('#filter', 'ACME');
  await requests('GET /b', 'GET /a');
  await lists('#buckets code', ['tenant=acme']);
  await page.fill('#filter', 'nobody');
  await lists(':is(#buckets, #routes, #backends, #listeners) .empty', Array(4).fill('Nothing matches the filter.'));
  assert.equal(await page.getAttribute('#requests:empty', 'data-empty'), 'Nothing matches the filter.');
});

test('a 429 names its bucket, how full it is and when it refills, however many are fuller', async (t) => {
  const overrides = [{ entries: { tenant: 'acme' }, limit: { tokens: 5, resets: 'Month' } }];
  const quota = limit('quota', TENANT, { hitsAddend: { number: 3 }, limit: { tokens: 3, resets: 'Month' }, overrides });
  const now = Date.UTC(2100, 4, 10);
  const site = await serve(t, quota, undefined, { now: () => now });
  for (let i = 0; i < 110; i++) await site.send('/', as(`tenant-${i}`));
  await site.send('/', as('acme'));
  const { page, says, lists } = await openTab(t, site);
  assert.equal((await site.send('/', as('acme'))).status, 429);
  await page.locator('.request').click();
  await says(
    '.refusal',
    /^Stopped by default\/quota, bucket tenant=acme 60% left 2 of 5 tokens needed 3 tokens short by 1 token refills .*1 Jun 2100, 00:00:00 UTC$/,
  );
  await says('#buckets h2', /50 of 100/);
  await page.fill('#filter', 'acme');
  await lists('#buckets code', ['tenant=acme']);
});

test("one tab's filter takes nothing from another", async (t) => {
  const other = [route('other', { path: '/other', backend: 'app' })];
  other.push(policy('RateLimitDescriptor', 'second', 'other', { entries: TENANT, ...ONE_A_MONTH }));
  const site = await serve(t, [limit('first', TENANT), other]);
  const [one, two] = await Promise.all([openTab(t, site), openTab(t, site)]);
  await site.send('/', as('acme'));
  await site.send('/other', as('globex'));
  await two.lists('#buckets code', ['tenant=globex', 'tenant=acme']);
  await two.page.evaluate(() => {
    const section = document.getElementById('buckets');
    window.fewest = 2;
    new MutationObserver(() => {
      window.fewest = Math.min(window.fewest, section.querySelectorAll('code').length);
    }).observe(section, { childList: true, subtree: true });
  });
  await one.page.fill('#filter', 'default/other');
  await one.lists('#buckets code', ['tenant=globex']);
  await two.nextPolls();
  assert.equal(await two.page.evaluate('fewest'), 2);
});

test('a status matches only statuses, a host is found, and terms combine', async (t) => {
  const site = await serve(t, [], ({ url }, response) => response.writeHead(url.includes('2004') ? 404 : 200).end());
  const { page, requests } = await openTab(t, site);
  await site.send('/report-2004.csv', { headers: { host: 'shop.test' } });
  const { headers } = await site.send('/404', { headers: { host: 'shop.test' } });
  await site.send('/news/caf%C3%A9', { headers: { host: 'blog.test:8080' } });
  const [report, found, news] = ['GET /report-2004.csv', 'GET /404', 'GET /news/caf%C3%A9'];
  for (const [filter, ...expected] of [
    ['', news, found, report],
    ['200', news, found],
    ['404', report],
    ['shop.test', found, report],
    ['4xx', report],
    [' 200  Shop.test ', found],
    ['2004', report],
    ['http://blog.test:8080/news', news],
    ['/news/café', news],
    ['404 200', news, found, report],
    [headers['x-request-id'], found],
    ['404 blog'],
  ]) {
    await page.fill('#filter', filter);
    await requests(...expected);
  }
  await page.fill('#filter', '');
  await page.getByRole('button', { name: '1 failed' }).click();
  await requests(report);
});

test('a download that is cut short shows as failed, with its cause', async (t) => {
  const bytes = {
    hitsAddend: { format: '%BYTES_SENT%' },
    limit: { tokens: 2048, resets: 'Month' },
    onExhausted: 'Stop',
  };
  const responses = [];
  const site = await serve(t, limit('bytes', TENANT, bytes), (_, response) => {
    responses.unshift(response);
    response.write(Buffer.alloc(100));
  });
  const { page, says, lists } = await openTab(t, site);
  const cuts = {
    backend: () => responses[0].destroy(),
    client: (client) => client.resetAndDestroy(),
    quota: () => responses[0].end(Buffer.alloc(10_000)),
  };
  for (const [name, cut] of Object.entries(cuts)) {
    const client = connect(site.port(80), '127.0.0.1').on('error', () => {});
    t.after(() => client.destroy());
    client.write(`GET /${name} HTTP/1.1\r\nHost: shop.test\r\nX-Tenant: ${name}\r\n\r\n`);
    await once(client, 'data');
    cut(client);
  }
  await lists('.request .chip.red', Array(3).fill('200 cut'));
  for (const [name, cause] of [
    ['backend', /cut short: upstream_reset/],
    ['client', /cut short: client_aborted/],
    ['quota', /cut short: rate_limited Stopped by default\/bytes, bucket tenant=quota 100% left 0 B of 2 KiB/],
  ]) {
    await page.locator('.request', { hasText: `GET /${name}` }).click();
    await says('#detail', cause);
    await lists('.step.whole .chip.red', ['200 cut']);
  }
});

test('a paused page keeps its rows through traffic and filters', async (t) => {
  const site = await serve(t, limit('quota', TENANT));
  const { page, requests, lists, nextPolls } = await openTab(t, site);
  await site.send('/one', as('acme'));
  await site.send('/two', as('globex'));
  await lists('#buckets code', ['tenant=acme', 'tenant=globex']);
  await page.fill('#filter', 'acme');
  await requests('GET /one');
  await page.click('#pause');
  await site.gateway.usage({ policy: 'default/quota', entries: { tenant: 'globex' }, reset: true });
  await site.send('/later', as('initech'));
  await page.fill('#filter', 'globex');
  await nextPolls();
  await requests('GET /two');
  await lists('#buckets code', ['tenant=globex']);
  await page.fill('#filter', '');
  await requests('GET /two', 'GET /one');
  await page.click('#pause');
  await requests('GET /later', 'GET /two', 'GET /one');
});

test('a 429 after 80 requests is listed, outlasts hundreds more, and the note of sampling lasts', async (t) => {
  const site = await serve(t, limit('quota', TENANT, { limit: { tokens: 80, resets: 'Month' } }));
  // The recorder's seconds pass only when told to, however slow the machine is.
  t.mock.timers.enable({ apis: ['setInterval'] });
  site.gateway.status();
  for (let i = 0; i < 80; i++) await site.send('/', as('acme'));
  assert.equal((await site.send('/refused', as('acme'))).status, 429);
  for (let second = 0; second < 5; second++) {
    t.mock.timers.tick(1000);
    for (let i = 0; i < 50; i++) await site.send('/', as(`tenant-${second}`));
  }
  t.mock.timers.tick(10_000);
  t.mock.timers.reset();
  const { page, says } = await openTab(t, site);
  await says('#requests-note', /^200 · a sample, with failures first: 30 requests/);
  await page.locator('.request', { hasText: 'GET /refused' }).click();
  await says('#detail', /bucket tenant=acme 100% left 0 of 80 requests.*not timed/);
});

test('at 390 px a chosen request comes into view, the focus stays in sight, and arrows move between rows', async (t) => {
  const site = await serve(t, limit('quota', TENANT));
  const { page, lists, says } = await openTab(t, site, PHONE);
  for (let i = 0; i < 20; i++) await site.send(`/${i}`, as(`a-tenant-with-a-long-name-${i}`));
  await says('#requests-note', /^20$/);
  await says('#buckets h2', / 20$/);
  const scrollsSideways = (all) => all.filter((it) => it.scrollWidth > it.clientWidth).map((it) => it.id);
  assert.deepEqual(await page.locator('html, section').evaluateAll(scrollsSideways), []);
  const isInSight = (selector) =>
    page.locator(selector).evaluate((it) => {
      const { left, top, bottom } = it.getBoundingClientRect();
      return [top + 2, bottom - 2].every((y) => it.contains(document.elementFromPoint(left + 5, y)));
    });
  await page.locator('.request').first().click();
  assert.ok((await isInSight('#detail h3')) && (await isInSight('.step:last-child')));

  for (const [key, path] of Object.entries({ ArrowDown: '/18', End: '/0', ArrowUp: '/1', Home: '/19' })) {
    await page.keyboard.press(key);
    await lists(':focus code, #detail h3', Array(2).fill(`GET ${path}`));
    assert.ok(await isInSight(':focus'), key);
  }
  // The list is one stop, and what comes before it is put under the header.
  await page.evaluate(() => scrollBy(0, document.getElementById('failed').getBoundingClientRect().top - 20));
  assert.equal(await isInSight('#failed'), false);
  await page.keyboard.press('Shift+Tab');
  assert.ok(await isInSight('#failed:focus'));
});

test('a nearly full bucket does not read as full', async (t) => {
  const bytes = { hitsAddend: { format: '%BYTES_SENT%' }, limit: { tokens: '1Mi', resets: 'Month' } };
  const site = await serve(t, limit('bytes', TENANT, bytes), ({ url }, response) =>
    response.end(Buffer.alloc(2 ** 20 - Number(url.slice(1)))),
  );
  await site.send('/0', as('acme'));
  await site.send('/27', as('globex'));
  const { says, lists } = await openTab(t, site);
  await says(
    '#buckets',
    /acme \S+ 100% 1 MiB of 1 MiB 0 B in .* tenant=globex \S+ 99% 1,048,549 of 1,048,576 B 27 B in /,
  );
  await lists('#buckets tr:has(.meter .red) code', ['tenant=acme']);
});

test('a missing Service, a standby and failed health checks are marked', async (t) => {
  const sick = await startBackend(t, (_, response) => response.writeHead(500).end());
  const backendRefs = ['main', 'spare'].map((name) => ({ name, port: 80 }));
  const pair = route('pair');
  pair.spec.rules = [{ matches: [{ path: { value: '/pair' } }], backendRefs }];
  const more = [
    [
      route('lost', { path: '/lost', backend: 'gone' }),
      pair,
      service('main', sick.port),
      service('spare', (await startBackend(t)).port),
    ],
    [
      backendPolicy('main', { healthCheck: { path: '/', interval: '1s', timeout: '20s' } }),
      backendPolicy('spare', { standby: true }),
    ],
  ];
  const site = await serve(t, more, undefined, { allowProblems: true });
  const { says } = await openTab(t, site);
  await says('#routes', /default\/lost \/lost default\/gone:80 missing Service /);
  await says('#routes', /default\/main:80 unhealthy default\/spare:80 standby /);
  await says('#backends', /default\/main:80 BackendPolicy \S+ unhealthy checked every 1 s/);
  await says('#backends', /default\/app:80 ready no health check.*default\/spare:80 standby Back/);
  const traffic = setInterval(() => site.send('/pair').catch(() => {}), 200);
  await says('#backends', /default\/spare:80 standby, in use/).finally(() => clearInterval(traffic));
});

test("an account's spend and credit are shown, and one that has spent nothing is found by its name", async (t) => {
  const resources = [
    policy('AccessPolicy', 'keys', 'app', { apiKeys: { issued: true } }),
    limit('calls', [{ key: 'account', claim: 'sub' }], { limit: { tokens: 2, resets: 'Month' } }),
  ];
  const options = { redis: (await startRedis(t)).url, rateLimiter: { deadline: 10_000 } };
  const site = await serve(t, resources, undefined, options);
  async function post(path, body) {
    const request = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) };
    const { status, text } = await site.ask(`/apis/metering.hopgate.io/v1alpha1/namespaces/default/${path}`, request);
    assert.ok(status < 300, text);
    return JSON.parse(text);
  }
  for (const name of ['acme', 'Globex']) {
    await post('accounts', { name });
    await post('balances/calls/credit', { entries: { account: name }, amount: 8, id: name });
  }
  const { key } = await post('accounts/acme/keys', {});
  const call = async () => (await site.send('/', { headers: { 'x-api-key': key } })).status === 200;
  const { page, says } = await openTab(t, site);
  for (let i = 0; i < 3; i++) await eventually(call);
  await says(
    '#accounts',
    /Credit Left Refills account=acme default\/calls 30% 3 of 2 requests 7 requests 7 requests in /,
  );
  await page.fill('#filter', 'Globex');
  await says('#accounts', /account=Globex default\/calls 0% 0 of 2 requests 8 requests 10 requests/);
  assert.ok(!JSON.stringify(await site.poll()).includes(key));
});
