import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { runHopgate } from '../../../support/command.ts';
import { startBackend } from '../../../support/http.ts';
import { policy, route, service } from '../../../support/manifests.ts';
import { PERSISTENT, startRedis } from '../../../support/redis.ts';
import { eventually } from '../../../support/wait.ts';
import { EVENTS, entries, monthly, monthOf, NEW_YEAR, readLedger, startReceiver } from './billing.ts';

const RESERVE = 50;
const MAX_COST = 99;
const CLIENTS = 3;
const DESCRIPTORS = {
  calls: { hitsAddend: { format: '%REQ(x-cost)%' } },
  late: { hitsAddend: { format: '%RESP(x-cost)%', reserve: RESERVE } },
  bytes: { hitsAddend: { format: '%BYTES_SENT%' }, onExhausted: 'Stop' },
};

/** The cost is also the body's length, so that a request costs the same under all three descriptors. */
function handler({ headers }, response) {
  const cost = Number(headers['x-cost']);
  if (cost % 2 === 0) response.setHeader('Content-Length', cost);
  response.setHeader('X-Cost', cost).write(Buffer.alloc(cost));
  response.end();
}

const FAULTS = ['pause', 'restart', 'receiver', 'kill'];
/** Every fault comes once or more, in the seed's order. */
const schedule = fc
  .tuple(fc.array(fc.constantFrom(...FAULTS.slice(0, 3)), { minLength: 3, maxLength: 3 }), fc.infiniteStream(fc.nat()))
  .chain(([more, numbers]) => {
    const all = [...FAULTS, 'month', ...more];
    return fc.tuple(fc.shuffledSubarray(all, { minLength: all.length }), fc.constant(numbers));
  });

test('through kills, pauses, restarts and a new month, the ledger has what was served, and the events have the ledger', async (t) => {
  const seed = Number(process.env.SEED ?? 31);
  const [[faults, numbers]] = fc.sample(schedule, { seed, numRuns: 1 });
  const random = (below) => numbers.next().value % below;
  t.diagnostic(`seed ${seed}: ${faults}`);

  const [backend, receiver, redis] = await Promise.all([
    startBackend(t, handler),
    startReceiver(t),
    startRedis(t, { settings: PERSISTENT }),
  ]);
  await redis.restart({ at: NEW_YEAR - 3_000_000 });
  const resources = [
    [service('app', backend.port), service('billing', receiver.port), route('app')],
    Object.entries(DESCRIPTORS).map(([name, spec]) =>
      policy('RateLimitDescriptor', name, 'app', { entries, limit: monthly(1e9), ledger: { events: EVENTS }, ...spec }),
    ),
  ];
  const pods = await Promise.all(
    [0, 1, 2].map(() => runHopgate(t, resources, ['--redis', redis.url, '--access-log', 'off', '--workers', '1'])),
  );

  // The pod that will be killed has tenants of its own, so that all the others' sums must be exact.
  const [doomed] = pods;
  const served = {};
  let isRunning = true;
  t.after(() => (isRunning = false));
  const clients = pods.flatMap((pod) =>
    Array.from({ length: CLIENTS }, async () => {
      while (isRunning && pod.child.signalCode === null) {
        const [tenant, cost] = [pod === doomed ? 'doomed' : `t${random(4)}`, 1 + random(MAX_COST)];
        const { status } = await pod.send('/', { headers: { 'x-tenant': tenant, 'x-cost': cost } }).catch(() => ({}));
        if (status === 200) served[tenant] = (served[tenant] ?? 0) + cost;
        else assert.equal(pod, doomed, `status ${status}`);
        await sleep(10);
      }
    }),
  );
  async function ledgerOf(name, months = [NEW_YEAR - 1, NEW_YEAR]) {
    const totals = {};
    for (const month of months)
      for (const [key, spent] of Object.entries(await readLedger(redis.client, `default/${name}`, monthOf(month))))
        totals[key] = (totals[key] ?? 0) + spent;
    return totals;
  }

  // What a killed pod loses is what it had not told Redis: here, at most what it served since Redis last caught up.
  let confirmed = 0;
  const away = () => sleep(200 + random(1200));
  const actions = {
    pause: () => Promise.resolve(redis.freeze()).then(away).then(redis.thaw),
    restart: () =>
      redis
        .kill()
        .then(away)
        .then(() => redis.restart()),
    month: () => redis.restart({ at: NEW_YEAR - 700 }).then(() => sleep(1000)),
    receiver: () => (receiver.status = receiver.status === 204 ? 503 : 204),
    async kill() {
      confirmed = served.doomed ?? 0;
      for (const name of Object.keys(DESCRIPTORS))
        await eventually(async () => ((await ledgerOf(name)).doomed ?? 0) >= confirmed);
      doomed.child.kill('SIGKILL');
    },
  };
  for (const fault of faults) {
    await sleep(300 + random(500));
    await actions[fault]();
  }
  await eventually(async () => Object.keys(await ledgerOf('calls', [NEW_YEAR])).length >= 4);
  isRunning = false;
  await Promise.all(clients);
  receiver.status = 204;

  const { doomed: servedByDoomed, ...exact } = served;
  for (const name of Object.keys(DESCRIPTORS)) {
    await eventually(async () => {
      const { doomed: charged, ...others } = await ledgerOf(name);
      assert.deepEqual(others, exact, name);
      // A stream's lease is the first, of a mebibyte at most.
      const open = CLIENTS * (MAX_COST + RESERVE) + (name === 'bytes' ? CLIENTS * 2 ** 20 : 0);
      assert.ok(charged >= confirmed && charged <= servedByDoomed + open, `${name}: ${charged} for ${servedByDoomed}`);
    });
  }

  // The killed pod's reservations count as used once they are half an hour old.
  await redis.restart({ at: NEW_YEAR + 3_600_000 });
  for (const name of Object.keys(DESCRIPTORS)) {
    for (const month of [NEW_YEAR - 1, NEW_YEAR]) {
      const isOfIt = ({ data, time }) => data.policy === `default/${name}` && time.startsWith(monthOf(month));
      await eventually(async () => assert.deepEqual(receiver.sums(isOfIt), await ledgerOf(name, [month])));
    }
    const body = JSON.stringify({ policy: `default/${name}`, entries: { tenant: 't0' } });
    const { buckets } = JSON.parse((await pods[1].admin('/usage', { method: 'POST', body })).text);
    assert.equal(buckets[0].spent, (await ledgerOf(name, [NEW_YEAR])).t0, 'the quota has what the ledger has');
  }
});
