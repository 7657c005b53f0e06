// A front route that verifies callers and routes by model, and a model `fast` with a primary and a standby.
import { startGateway } from '../../../support/gateway.ts';
import { startBackend } from '../../../support/http.ts';
import {
  backendPolicy,
  CREDENTIAL,
  filteredRoute,
  gateway,
  policy,
  route,
  secret,
  service,
} from '../../../support/manifests.ts';
import { PATIENT } from '../../../support/rate-limit.ts';
import { anyAnswerTo, respond, withJson } from './other-providers.ts';
import { metered } from './providers.ts';

const PRICES = [
  { model: 'small-1', input: 1, output: 1 },
  { model: 'spare-1', input: 3, output: 3 },
];

export function modelRoute(id, model, rule = {}) {
  const matches = [{ headers: [{ name: 'X-Gateway-Model-Name', value: model }] }];
  return route(id, { internal: true, rules: [{ matches, backendRefs: [{ name: 'primary', port: 80 }], ...rule }] });
}

/** `primary.fault`, while it is set, answers in the primary's place. */
export async function startSite(t, { spec, on = ['fast'], rule, more = [] } = {}) {
  async function startProvider() {
    const provider = { calls: [], fault: undefined };
    const handler = withJson((request, response, asked) => {
      provider.calls.push({ url: request.url, headers: request.headers, asked });
      if (provider.fault) provider.fault(response);
      else respond(response, anyAnswerTo(request.url, asked));
    });
    return Object.assign(provider, { port: (await startBackend(t, handler)).port });
  }
  const [primary, spare] = [await startProvider(), await startProvider()];
  const matches = ['/v1', '/v1beta', '/model'].map((value) => ({ path: { type: 'PathPrefix', value } }));
  const credential = (key) => ({ secretRef: { name: 'providers', key }, prefix: 'Bearer ' });
  const backendRefs = ['primary', 'spare'].map((name) => ({ name, port: 80 }));
  const resources = [
    gateway(),
    filteredRoute('front', 'route-by-model', { matches, backendRefs: [] }),
    modelRoute('fast', 'fast', {
      backendRefs,
      retry: { codes: [429, 500, 503], attempts: 1, backoff: '1ms' },
      ...rule,
    }),
    secret('teams', { search: 'search-key', support: 'support-key' }),
    secret('providers', { primary: 'primary-key', spare: 'spare-key' }, CREDENTIAL),
    policy('AccessPolicy', 'teams', 'front', { apiKeys: { secretRefs: [{ name: 'teams' }] } }),
    [service('primary', primary.port), service('spare', spare.port)],
    backendPolicy('primary', { models: { fast: 'small-1' }, credential: credential('primary') }),
    backendPolicy('spare', { models: { fast: 'spare-1' }, credential: credential('spare'), standby: true }),
    policy('RateLimitDescriptor', 'llm', on, {
      entries: [{ key: 'team', claim: 'sub', onMissing: 'Deny' }],
      limit: { tokens: 1e9, resets: 'Month' },
      hitsAddend: { llm: { prices: PRICES } },
      ...spec,
    }),
    more,
  ];
  const now = () => Date.UTC(2027, 0, 10);
  return { ...metered(await startGateway(t, resources, { rateLimiter: PATIENT, now })), primary, spare };
}
