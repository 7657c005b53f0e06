import assert from 'node:assert/strict';
import { Gateway } from '../../gateway/server/gateway.ts';
import { translate } from '../../operator/translate/index.ts';
import { open, send } from './http.ts';

/**
 * A whole gateway in this process, from resources (nested lists are flattened) through the real translator, until the
 * test ends. Each listener port is bound to a free one; `send` and `open` go to port 80's unless given `listener`.
 * Options are the Gateway's, the translator's `ingress`, and `allowProblems` for resources that are broken on purpose.
 */
export async function startGateway(t, resources, { allowProblems, ingress, ...options } = {}) {
  const gateway = new Gateway({ bind: '127.0.0.1', bindPort: () => 0, accessLog: false, ...options });
  t.after(() => gateway.close(0));

  async function apply(next) {
    const { gateways, problems } = translate(next.flat(Infinity), { standalone: true, ingress });
    const messages = problems.map(({ resource, field, message }) => `${resource.kind} ${field.join('.')}: ${message}`);
    if (!allowProblems) assert.deepEqual(messages, []);
    await gateway.apply([...gateways.values()].map(({ config }) => config));
  }

  /** The sum of a counter's series that have those labels, or a gauge's value. */
  function metric(name, labels = {}) {
    const gauge = gateway.metrics.gauges.get(name);
    if (gauge) return gauge.read();
    const family = gateway.metrics.counters.get(name);
    assert.ok(family, `There is no metric ${name}`);
    const wanted = ({ values }) =>
      Object.entries(labels).every(([key, value]) => values[family.labels.indexOf(key)] === value);
    return [...family.all.values()].filter(wanted).reduce((sum, { series }) => sum + series.value, 0);
  }

  await apply(resources);
  const port = (listener = 80) => gateway.boundPort(listener);
  return {
    gateway,
    apply,
    metric,
    port,
    send: (path, { listener, ...rest } = {}) => send(port(listener), path, rest),
    open: (path, { listener, ...rest } = {}) => open(port(listener), path, rest),
  };
}
