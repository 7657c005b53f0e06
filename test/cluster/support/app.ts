import { IMAGE } from './kubectl.ts';

/** A Deployment that runs `source`, a Node program that listens on 8080, and its Service on port 80. */
export function app(name, replicas, source) {
  const container = {
    name,
    image: IMAGE,
    command: ['node', '-e', source],
    readinessProbe: { tcpSocket: { port: 8080 }, periodSeconds: 1 },
    securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ['ALL'] } },
  };
  const securityContext = { runAsNonRoot: true, runAsUser: 1000, seccompProfile: { type: 'RuntimeDefault' } };
  const template = { metadata: { labels: { app: name } }, spec: { containers: [container], securityContext } };
  const spec = { replicas, selector: { matchLabels: { app: name } }, template };
  const ports = [{ port: 80, targetPort: 8080 }];
  return [
    { apiVersion: 'apps/v1', kind: 'Deployment', metadata: { name }, spec },
    { apiVersion: 'v1', kind: 'Service', metadata: { name }, spec: { selector: { app: name }, ports } },
  ];
}
