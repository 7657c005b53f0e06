import https from 'node:https';
import express, { type NextFunction, type Request, type Response } from 'express';
import type { Bootstrap } from '../../gateway/process/config-stream/protocol.ts';
import { RELEASE } from '../../gateway/process/config-stream/protocol.ts';
import { resourceName } from '../api/names.ts';
import type { Caller } from '../kube/token-review.ts';
import { messageOf } from '../log.ts';
import { metrics } from '../metrics.ts';
import { MAX_STREAMS_PER_GATEWAY, type Publisher } from './publisher.ts';
import { type PodReport, podReports } from './reports.ts';
import { ticketSecretFor } from './ticket-secret.ts';

/** Any caller can trigger a TokenReview, so the number in flight is bounded. */
const MAX_REVIEWS = 32;
const MAX_CONNECTIONS = 20_000;
const IDLE_MS = 60_000;

export interface ConfigApi {
  tls: { cert: string; key: string };
  /** The operator's own identity, which its other replicas share. */
  self: { namespace: string; serviceAccount: string };
  publisher: Publisher;
  review(token: string): Promise<Caller | undefined>;
  bootstrap(gateway: string): Bootstrap | undefined;
  onPeerReports(peer: string, reports: PodReport[]): void;
}

type GatewayRequest = Request<{ release: string; namespace: string; name: string }>;
type Authenticated = Response<unknown, { caller: Caller }>;

/** The API that gateway pods and the other replicas call. gateway/process/config-stream/protocol.ts describes it. */
export function createConfigServer(api: ConfigApi): https.Server {
  const app = express().disable('x-powered-by').disable('etag');
  app.use(authenticate(api));

  app.get('/v:release/gateways/:namespace/:name/bootstrap', requireOwnPod, (request, response) => {
    const bootstrap = api.bootstrap(gatewayOf(request));
    if (bootstrap)
      response.json({ ...bootstrap, tickets: ticketSecretFor(gatewayOf(request), api.tls.key, Date.now()) });
    else deny(response, 404, `The Gateway ${gatewayOf(request)} is unknown, or its parameters are invalid.`);
  });

  app.post('/v:release/gateways/:namespace/:name/config', requireOwnPod, (request, response: Authenticated) => {
    const gateway = gatewayOf(request);
    const pod = response.locals.caller.pod ?? String(request.socket.remoteAddress);
    const outcome = api.publisher.subscribe({ gateway, pod, request, response });
    if (outcome === 'unknown') deny(response, 404, `There is no config for the Gateway ${gateway}.`);
    if (outcome === 'full') deny(response, 429, `The Gateway has ${MAX_STREAMS_PER_GATEWAY} streams already.`);
  });

  const requireReplica = (_request: Request, response: Authenticated, next: NextFunction): void => {
    const { namespace, serviceAccount } = response.locals.caller;
    if (namespace === api.self.namespace && serviceAccount === api.self.serviceAccount) next();
    else deny(response, 403, 'Only the operator may call this.');
  };
  app.put('/v1/reports', requireReplica, express.json({ limit: '16mb' }), (request, response: Authenticated) => {
    api.onPeerReports(String(response.locals.caller.pod), podReports.parse(request.body));
    response.status(204).end();
  });
  app.post('/v1/usage', requireReplica, express.json(), async (request, response) => {
    response.json(await api.publisher.ask(request.body));
  });

  app.use((_request, response) => deny(response, 404, 'The config API has no such path.'));
  app.use((error: unknown, _request: Request, response: Response, _next: NextFunction) => {
    deny(response, 400, messageOf(error));
  });

  // A stream is one endless request, so only its head has a deadline.
  const limits = { requestTimeout: 0, headersTimeout: 10_000, handshakeTimeout: 10_000 };
  const server = https.createServer({ ...api.tls, ...limits, minVersion: 'TLSv1.3', noDelay: true }, app);
  server.maxConnections = MAX_CONNECTIONS;
  return server.setTimeout(IDLE_MS);
}

function authenticate(api: ConfigApi): express.RequestHandler {
  let reviews = 0;
  return async (request, response, next) => {
    const token = /^Bearer (\S+)$/.exec(request.headers.authorization ?? '')?.[1];
    if (token === undefined) return deny(response, 401, 'A service account token is required.');
    if (reviews >= MAX_REVIEWS) return deny(response, 503, 'Too many tokens are under review.');
    reviews++;
    try {
      response.locals.caller = await api.review(token);
    } catch (error) {
      return deny(response, 503, `The token could not be reviewed: ${messageOf(error)}`);
    } finally {
      reviews--;
    }
    if (response.locals.caller === undefined) return deny(response, 401, 'The token is not valid for this API.');
    // If the caller left during the review, 'close' has fired already, and its subscription would never be removed.
    if (!request.socket.destroyed) next();
  };
}

/** Admits a pod of that Gateway and of this release. */
function requireOwnPod(request: GatewayRequest, response: Authenticated, next: NextFunction): void {
  const { namespace, serviceAccount } = response.locals.caller;
  if (namespace !== request.params.namespace || serviceAccount !== resourceName(request.params.name))
    deny(response, 403, `${namespace}/${serviceAccount} is not the service account of that Gateway.`);
  else if (request.params.release !== RELEASE) deny(response, 409, `This operator serves only pods of ${RELEASE}.`);
  else next();
}

function gatewayOf({ params }: GatewayRequest): string {
  return `${params.namespace}/${params.name}`;
}

function deny(response: Response, status: number, reason: string): void {
  metrics.streamDenials.add(1, { status });
  response.status(status).set('connection', 'close').type('text').send(`${reason}\n`);
}
