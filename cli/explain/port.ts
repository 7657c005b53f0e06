import type { GatewayConfig } from '../../gateway/config.ts';
import type { RouteFeatures } from '../../gateway/routing/features.ts';
import { compileRouter, type TableRouter } from '../../gateway/routing/router.ts';
import { didYouMean } from '../../operator/api/suggest.ts';
import type { ExplainedRequest } from './question.ts';

export interface ListenerPort {
  router: TableRouter;
  port: number;
  scheme: 'http' | 'https';
}

/** `explain` only matches routes and never builds a pipeline, which is all that reads the features. */
const UNUSED_FEATURES = {} as RouteFeatures;

/** The Gateway and port that a request arrives at. It throws where there is not exactly one. */
export function findPort(configs: GatewayConfig[], question: ExplainedRequest): ListenerPort {
  const all = routersOf(configs, question.gateway).flatMap((router) =>
    [...router.ports].map(([port, scheme]) => ({ router, port, scheme })),
  );
  if (all.length === 0) throw new Error('There is no HTTP or HTTPS listener: give a tls:// or tcp:// URL');
  const listed = (listenerPorts: ListenerPort[]) =>
    listenerPorts.map(({ router, port, scheme }) => `${router.config.name} (${scheme}, port ${port})`).join(', ');

  let fitting = all.filter(
    ({ port, scheme }) => port === (question.port ?? port) && scheme === (question.scheme ?? scheme),
  );
  // A public URL names no port, while the listener behind it often has another than 80 or 443.
  const preferences = [
    ({ port, scheme }: ListenerPort) => port === (scheme === 'https' ? 443 : 80),
    ({ router, port }: ListenerPort) => router.listenerFor(port, question.authority) !== undefined,
  ];
  for (const preferred of preferences) if (fitting.some(preferred)) fitting = fitting.filter(preferred);

  const [listenerPort, ...others] = fitting;
  if (!listenerPort) throw new Error(`No listener has that scheme and port; there are: ${listed(all)}`);
  if (others.length > 0) throw new Error(`Give a port or --gateway to choose among: ${listed(fitting)}`);
  return listenerPort;
}

export function routersOf(configs: GatewayConfig[], wanted: string | undefined): TableRouter[] {
  return named(configs, wanted).map((config) => compileRouter(config, UNUSED_FEATURES));
}

function named(configs: GatewayConfig[], wanted: string | undefined): GatewayConfig[] {
  if (configs.length === 0) throw new Error('The manifests hold no Gateway that Hopgate would serve');
  if (wanted === undefined) return configs;
  const spellings = ({ name }: GatewayConfig) => [name, name.slice(name.indexOf('/') + 1)];
  const found = configs.filter((config) => spellings(config).includes(wanted));
  if (found.length === 0)
    throw new Error(`There is no Gateway ${wanted}${didYouMean(wanted, configs.flatMap(spellings))}`);
  return found;
}
