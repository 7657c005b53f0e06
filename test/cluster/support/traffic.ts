import assert from 'node:assert/strict';
import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { asTenant } from './gateways.ts';
import { until } from './kubectl.ts';

/**
 * Downloads without pause until the test ends, half on kept-alive connections and half on new ones, and never retries.
 * `pause` is the rest between one client's requests. `ask(id, agent)` makes one request in place of a download, and asserts its answer.
 */
export function startTraffic(t, client, { clients = 4, pause = 25, Agent = http.Agent, ask } = {}) {
  const failures = [];
  let answered = 0;
  let stopped = false;

  async function downloadOnce(options) {
    const { status, text, headers } = await client.request('/downloads/hello.txt', options);
    assert.equal(`${status} ${text}`, '200 Hello from private storage\n', `${status} ${headers['proxy-status']}`);
  }

  async function download(agent, id) {
    for (let sent = 0; !stopped; sent++) {
      // A new tenant now and then, so that the quota is never spent.
      const options = { ...asTenant(`load-${id}-${Math.floor(sent / 10_000)}`), agent };
      try {
        if (ask) await ask(id, agent);
        else await downloadOnce(options);
        answered++;
      } catch (error) {
        failures.push(`${new Date().toISOString()} ${agent ? 'kept-alive' : 'new'} connection: ${error.message}`);
      }
      if (pause > 0) await sleep(pause);
    }
    if (agent) agent.destroy();
  }

  const running = Array.from({ length: clients }, (_, id) =>
    download(id % 2 === 0 && new Agent({ keepAlive: true }), id),
  );
  async function stop() {
    stopped = true;
    await Promise.all(running);
  }
  t.after(stop);

  return {
    stop,
    /** Asserts that requests are being answered, and that none has failed since the last call. */
    async assertClean(subtest = t) {
      const before = answered;
      await until(() => answered > before + 20 || failures.length > 0);
      assert.deepEqual(failures.splice(0), []);
      subtest.diagnostic(`${answered} requests so far`);
    },
  };
}
