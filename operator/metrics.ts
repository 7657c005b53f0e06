import type { IncomingMessage, ServerResponse } from 'node:http';
import { PrometheusExporter } from '@opentelemetry/exporter-prometheus';
import { MeterProvider } from '@opentelemetry/sdk-metrics';

const exporter = new PrometheusExporter({ preventServerStart: true, withoutScopeInfo: true, withoutTargetInfo: true });
const meter = new MeterProvider({ readers: [exporter] }).getMeter('hopgate-operator');

const counter = (name: string, description: string) => meter.createCounter(`hopgate_operator_${name}`, { description });
const gauge = (name: string, description: string) => meter.createGauge(`hopgate_operator_${name}`, { description });

/** No label holds a resource's name, so the number of series does not grow with the cluster. */
export const metrics = {
  leader: gauge('leader', 'Whether this replica holds the Lease'),
  gateways: gauge('gateways', 'Gateways that have a config'),
  problems: gauge('problems', 'Faults in resources that their authors must mend'),
  streams: gauge('streams', 'Gateway pods connected to this replica'),
  apiRequests: counter('api_requests', 'Calls to the API server, watches aside'),
  watchRestarts: counter('watch_restarts', 'Lists and watches that failed and were started again'),
  configUpdates: counter('config_updates', 'Config versions sent to pods, and their answers'),
  streamDenials: counter('stream_denials', 'Calls to the config API that were turned away'),
  shutdownCuts: counter('shutdown_cuts', 'Requests and streams that gateway pods cut as they left'),
  translation: meter.createHistogram('hopgate_operator_translation_seconds', {
    description: 'Time to translate the resources and publish the result',
    advice: { explicitBucketBoundaries: [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3] },
  }),
};

export function serveMetrics(request: IncomingMessage, response: ServerResponse): void {
  exporter.getMetricsRequestHandler(request, response);
}
