import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { ConfigStream } from '../../../gateway/process/config-stream/client.ts';
import { Gateway } from '../../../gateway/server/gateway.ts';
import { pathOf } from '../../../operator/kube/kinds.ts';
import { TOKEN_AUDIENCE } from '../../../operator/kube/token-review.ts';
import { gatewayParameters } from '../../../operator/provision/parameters.ts';
import { certificate } from '../../support/certificates.ts';
import { ROOT, scratchFolder } from '../../support/command.ts';
import { send } from '../../support/http.ts';
import { freePort } from '../../support/ports.ts';
import { eventually } from '../../support/wait.ts';

const values = parse(readFileSync(join(ROOT, 'charts/hopgate/values.yaml'), 'utf8'));
const authority = certificate('authority');
const tls = certificate('operator.test', { issuer: authority, altNames: ['IP:127.0.0.1'] });

export const GATEWAY_CLASS = {
  apiVersion: 'gateway.networking.k8s.io/v1',
  kind: 'GatewayClass',
  metadata: { name: 'hopgate' },
  spec: { controllerName: 'hopgate.io/gateway-controller' },
};

/**
 * The operator in a process of its own, which reaches the API server through the relay, and in this process one pod of the Gateway
 * `default/edge`. `configs` lists what the pod has been sent. It has the chart's role, and the test fails if that is not enough.
 */
export async function startOperator(t, api, relay, filters = []) {
  const folder = scratchFolder(t);
  const [kubeconfig, tokenFile] = [join(folder, 'kubeconfig'), join(folder, 'token')];
  const cluster = { server: `http://127.0.0.1:${relay.port}`, 'insecure-skip-tls-verify': true };
  const contexts = [{ name: 'test', context: { cluster: 'test', user: 'test' } }];
  const config = {
    clusters: [{ name: 'test', cluster }],
    users: [{ name: 'test', user: { token: api.operatorToken } }],
    contexts,
    'current-context': 'test',
  };
  writeFileSync(kubeconfig, JSON.stringify(config));
  const settings = {
    host: 'operator.test',
    namespace: 'default',
    lease: 'hopgate-operator',
    externalNameAllowList: ['localhost'],
    defaults: gatewayParameters.strip().parse(values.gateway),
    filters: {},
    filterNames: filters.map(({ name }) => name),
    tls: { cert: tls.cert, key: tls.key, authority: authority.cert },
    pod: {
      ...values.gateway,
      image: 'hopgate:1',
      imagePullPolicy: 'Never',
      imagePullSecrets: [],
      labels: {},
      annotations: {},
    },
  };
  const ports = { configPort: await freePort(), adminPort: await freePort() };
  const options = JSON.stringify({ settings, podName: 'operator', podAddress: '127.0.0.1', ...ports });
  const env = { ...process.env, KUBECONFIG: kubeconfig, HOPGATE_LOG_LEVEL: 'debug' };
  const child = fork(join(import.meta.dirname, 'operator-program.ts'), [options], { env, silent: true, execArgv: [] });
  t.after(() => child.kill('SIGKILL'));
  const operator = { log: '', configs: [] };
  for (const output of [child.stdout, child.stderr]) {
    output.on('data', (text) => {
      operator.log += text;
    });
  }
  await eventually(() => operator.log.includes('Serving config') || child.exitCode !== null, { timeout: 90_000 });
  if (child.exitCode !== null) throw new Error(operator.log);

  const request = { spec: { audiences: [TOKEN_AUDIENCE] } };
  const path = `${pathOf('ServiceAccount', 'default', 'edge-hopgate')}/token`;
  writeFileSync(tokenFile, (await eventually(() => api.call('POST', path, request))).status.token);
  const gateway = new Gateway({ bind: '127.0.0.1', bindPort: () => 0, accessLog: false, filters });
  const url = `https://127.0.0.1:${ports.configPort}`;
  const stream = new ConfigStream(
    { url, authority: authority.cert, tokenFile, gateway: 'default/edge' },
    async (next) => {
      await gateway.apply([next]);
      operator.configs.push(next);
    },
    undefined,
    () => ({ ...gateway.load(), inFlight: 0 }),
  );
  t.after(() => {
    stream.stop();
    return gateway.close(0);
  });
  t.after(() => assert.deepEqual(relay.forbidden, []));
  await eventually(() => operator.configs.length > 0);
  return Object.assign(operator, {
    send: (path, request) => send(gateway.boundPort(80), path, request),
  });
}
