import type { BackendConfig, GatewayConfig, RuleConfig } from '../../gateway/config.ts';
import { compose } from '../../gateway/engine/filter.ts';
import type { Request } from '../../gateway/engine/request.ts';
import { Response } from '../../gateway/engine/response.ts';
import { lastFilters } from '../../gateway/filters/credentials/index.ts';
import { urlRewrite } from '../../gateway/filters/url-rewrite.ts';

/** Placeholder keys, so that `explain` never fetches the pod's AWS credentials. */
const NO_KEYS = { accessKeyId: 'none', secretAccessKey: 'none' };

/** The gateway's error reply, if SigV4 signing would refuse the request for all of the rule's backends. */
export async function signingRefusal(
  { backends }: GatewayConfig,
  rule: RuleConfig,
  request: Request,
  redirected: boolean,
): Promise<Response | undefined> {
  let refusal: Response | undefined;
  for (const ref of rule.backends.filter(({ weight }) => weight > 0)) {
    const backend = withoutKeys(backends[ref.backend ?? '']);
    if (backend === undefined) return undefined;
    const filters = [
      ...[...rule.filters, ...ref.filters].flatMap((each) => (each.type === 'URLRewrite' ? urlRewrite(each) : [])),
      ...lastFilters(request.hop.route, ref, () => backend),
    ];
    const sent = request.clone();
    if (redirected) sent.hop = { ...request.hop, via: 'handoff' };
    refusal = await compose(filters, () => new Response(200))(sent);
    if (refusal.cause === undefined) return undefined;
  }
  return refusal;
}

/** Undefined for a backend without `awsSigV4`. */
function withoutKeys(backend: BackendConfig | undefined): BackendConfig | undefined {
  const signing = backend?.policy?.credentials;
  if (backend?.policy === undefined || signing === undefined || !('service' in signing)) return undefined;
  return { ...backend, policy: { ...backend.policy, credentials: { ...signing, keys: NO_KEYS } } };
}
