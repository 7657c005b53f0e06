import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { runHopgate, scratchFolder, spawnHopgate } from '../support/command.ts';
import { startBackend } from '../support/http.ts';
import { gateway } from '../support/manifests.ts';
import { accountRoute, apiAt, PLANS, startShop, whoCalls } from '../support/metering.ts';
import { startCluster, startRedis } from '../support/redis.ts';
import { eventually } from '../support/wait.ts';

const MONTH = new Date().toISOString().slice(0, 7);

/** Runs a command line against that admin server. It gives standard output, or rejects with standard error. */
function commandsFor(t, port, env) {
  return async (line, input) => {
    const command = spawnHopgate(t, [...line.split(' '), '--admin', `127.0.0.1:${port}`], { env });
    command.child.stdin.on('error', () => {}).end(input);
    if ((await command.exited) !== 0) throw new Error(command.stderr);
    return command.stdout;
  };
}

describe('hopgate account', { concurrency: true }, () => {
  test("an account's life, with two workers and a token", async (t) => {
    const [backend, redis] = await Promise.all([startBackend(t, whoCalls), startRedis(t)]);
    const env = { HOPGATE_ADMIN_TOKEN: 'token' };
    const site = await runHopgate(t, accountRoute('shop', backend.port), ['--redis', redis.url, '--workers', '2'], {
      env,
    });
    const hopgate = commandsFor(t, site.adminPort, env);
    async function everyWorker(key, expected) {
      for (let i = 0; i < 6; i++) {
        const { status, text } = await site.send('/shop', { headers: { 'x-api-key': key } });
        assert.equal(status === 200 ? text : status, expected);
      }
    }
    await assert.rejects(commandsFor(t, site.adminPort)('account list shop'), /HOPGATE_ADMIN_TOKEN/);
    await hopgate('account set shop/acme --claim plan=free --claim note=a=b');
    const printed = await hopgate('account key shop/acme --expires 90d');
    assert.match(printed, /^hg_\S+\n$/);
    const key = printed.trim();
    await everyWorker(key, 'acme free');

    assert.match(await hopgate('account set shop/acme --claim plan=pro --remove-claim note'), /plan=pro +\w{16} until/);
    await eventually(() => everyWorker(key, 'acme pro'));
    await hopgate('account suspend shop/acme');
    await eventually(() => everyWorker(key, 403));
    await hopgate('account resume shop/acme');
    await assert.rejects(hopgate('account revoke shop/acme'), /or --all/);
    await hopgate(`account revoke shop/acme ${key}`);
    await eventually(() => everyWorker(key, 401));
    await hopgate('account delete shop/acme');
    assert.deepEqual(JSON.parse(await hopgate('account list shop --json')), { accounts: [] });
  });

  test('a backup restores accounts, balances, credit and the ledger into another Redis', async (t) => {
    const [from, to] = await Promise.all(
      [startRedis, startCluster].map(async (start) => startShop(t, await start(t), { limit: PLANS })),
    );
    const [before, after] = [from, to].map(({ adminPort }) => commandsFor(t, adminPort));
    const { key } = await from.api.signUp('acme', { plan: 'free', city: 'Zürich' });
    for (let i = 0; i < 520; i++) await from.api.must('POST', 'accounts', { name: `idle-${i}` });
    const theirs = await apiAt(from.adminPort, 'other').signUp('stranger');
    await from.as(theirs.key, '/other');
    await before('usage shop/calls account=acme --credit 3 --id payment');
    for (let i = 0; i < 6; i++) assert.equal(await from.as(key), 'acme free');
    const backup = await before('account export shop');
    assert.doesNotMatch(backup, /stranger/);

    const lines = backup.trimEnd().split('\n');
    const foreign = (await before('account export other')).split('\n').find((line) => line.startsWith('{"bucket"'));
    assert.ok(foreign);
    const refusals = [
      [lines.slice(0, -1).join('\n'), /cut short/],
      [lines.toSpliced(3, 1).join('\n'), /records, and line \d+ counts/],
      [backup.replace('"idle-99"', '"idle 99"'), /Nothing was imported.*name/],
      [lines.with(-2, foreign).join('\n'), /Nothing was imported/],
      [backup.replace('"version":1', '"version":2'), /version 2/],
      [backup.replace('"shop"', '"other"'), /of the namespace "other"/],
      [Buffer.from(backup, 'latin1'), /not UTF-8/],
    ];
    await Promise.all(refusals.map(([input, cause]) => assert.rejects(after('account import shop', input), cause)));
    assert.deepEqual(await to.api.must('GET', 'accounts'), { accounts: [] });

    const file = join(scratchFolder(t), 'backup.jsonl');
    writeFileSync(file, `\ufeff${backup.replaceAll('\n', '\r\n')}\r\n`);
    assert.equal(await after(`account import shop ${file}`), `Restored ${lines.length - 2} records\n`);
    await after('account import shop', backup);
    const again = { entries: { account: 'acme' }, amount: 3, id: 'payment' };
    assert.equal((await to.api.must('POST', 'balances/calls/credit', again)).added, false);
    for (const line of ['account list shop --json', `usage shop/calls --period ${MONTH} --json`])
      assert.equal(await after(line), await before(line));
    assert.deepEqual([await to.as(key), await to.as(key), await to.as(key)], ['acme free', 'acme free', 429]);

    await to.api.must('DELETE', 'accounts/acme/keys');
    await assert.rejects(after(`account import shop ${file}`), /left out \d .* --replace/);
    await eventually(async () => assert.equal(await to.as(key), 401));
    await after(`account import shop ${file} --replace`);
    await eventually(async () => assert.equal(await to.as(key), 'acme free'));
  });

  test("a month's export has every bucket, and its CSV stays text", async (t) => {
    const limit = { ...PLANS, entries: [{ key: 'tenant', queryParam: 't' }] };
    const pod = await startShop(t, await startRedis(t), { limit });
    const hopgate = commandsFor(t, pod.adminPort);
    const { key } = await pod.api.signUp('acme');
    const odd = ['=1+1', '@a', 'a,"b"\nc', 'a;=1', 'zoë'];
    const tenants = [...odd, ...Array.from({ length: 1200 }, (_, i) => `t${i}`)];
    for (const tenant of [...tenants, 'zoë']) await pod.as(key, `/shop?t=${encodeURIComponent(tenant)}`);

    const { buckets } = JSON.parse(await hopgate(`usage shop/calls --period ${MONTH} --json`));
    assert.deepEqual(buckets.map(({ entries }) => entries.tenant).sort(), tenants.sort());
    assert.deepEqual(buckets.at(-1), { entries: { tenant: 'zoë' }, spent: 2 });
    const rows = (await hopgate(`usage shop/calls --period ${MONTH} --csv`)).split('\r\n');
    assert.deepEqual(
      rows.filter((row) => !/^t\d+,1$/.test(row)).sort(),
      ['', 'tenant,spent', "'=1+1,1", "'@a,1", '"a,""b""\nc",1', '"a;=1",1', 'zoë,2'].sort(),
    );
    assert.equal(await hopgate(`usage shop/calls tenant=zoë --period ${MONTH}`), 'TENANT  SPENT\nzoë     2\n');
    await assert.rejects(hopgate(`usage shop/cals --period ${MONTH}`), /RateLimitDescriptor shop\/cals/);
    await pod.apply([gateway()]);
    assert.match(await hopgate(`usage shop/calls --period ${MONTH} --csv`), /^key,spent\r\n.*\nt7,1\r/s);
    await assert.rejects(hopgate('usage shop/calls tenant=a --credit 5'), /--credit and --id together/);
  });
});
