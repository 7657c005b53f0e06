import { closest } from '../api/suggest.ts';
import { type Finding, faultsOf, type ResourceReport, trueUnless } from './conditions.ts';
import { type ResourceEntry, text } from './entry.ts';
import { supportedVersion } from './supported-version.ts';
import { CONTROLLER_NAME } from './types.ts';
import { unknownIn } from './unknown.ts';
import type { World } from './world.ts';

const IMPLIED_CLASS = 'hopgate';

/** The Gateway API's names for features, in the order that the specification asks for. */
export const SUPPORTED_FEATURES = [
  'BackendTLSPolicy',
  'BackendTLSPolicySANValidation',
  'GRPCRoute',
  'GRPCRouteNamedRouteRule',
  'GRPCRouteRequestHeaderModifier',
  'Gateway',
  'GatewayAddressEmpty',
  'GatewayBackendClientCertificate',
  'GatewayFrontendClientCertificateValidation',
  'GatewayFrontendClientCertificateValidationInsecureFallback',
  'GatewayHTTPListenerIsolation',
  'GatewayHTTPSListenerDetectMisdirectedRequests',
  'GatewayInfrastructure',
  'GatewayPort8080',
  'GatewayStaticAddresses',
  'HTTPRoute',
  'HTTPRoute303RedirectStatusCode',
  'HTTPRoute307RedirectStatusCode',
  'HTTPRoute308RedirectStatusCode',
  'HTTPRouteBackendProtocolH2C',
  'HTTPRouteBackendProtocolWebSocket',
  'HTTPRouteBackendRequestHeaderModification',
  'HTTPRouteBackendTimeout',
  'HTTPRouteBackendURLRewrite',
  'HTTPRouteCORS',
  'HTTPRouteDestinationPortMatching',
  'HTTPRouteExternalAuth',
  'HTTPRouteExternalAuthForwardBody',
  'HTTPRouteExternalAuthGRPC',
  'HTTPRouteExternalAuthHTTP',
  'HTTPRouteHostRewrite',
  'HTTPRouteMethodMatching',
  'HTTPRouteNamedRouteRule',
  'HTTPRouteParentRefPort',
  'HTTPRoutePathRedirect',
  'HTTPRoutePathRewrite',
  'HTTPRoutePortRedirect',
  'HTTPRouteQueryParamMatching',
  'HTTPRouteRequestMirror',
  'HTTPRouteRequestMultipleMirrors',
  'HTTPRouteRequestPercentageMirror',
  'HTTPRouteRequestTimeout',
  'HTTPRouteResponseHeaderModification',
  'HTTPRouteRetry',
  'HTTPRouteRetryBackendTimeout',
  'HTTPRouteRetryCodes',
  'HTTPRouteRetryConnectionError',
  'HTTPRouteSchemeRedirect',
  'ListenerSet',
  'ReferenceGrant',
  'TCPRoute',
  'TLSRoute',
  'TLSRouteModeMixed',
  'TLSRouteModeTerminate',
];

export function translateGatewayClass(world: World, key: string): ResourceReport {
  const entry = world.byKey<'GatewayClass'>(key);
  if (entry?.rawSpec.controllerName !== CONTROLLER_NAME) return { findings: [] };
  const findings = [...faultsOf(entry, 'Unsupported'), ...unknownIn(entry, [], [], 'Unsupported')];
  if (entry.body?.spec.parametersRef) {
    const message = "a class takes no parameters: use the chart's values, or a Gateway's infrastructure.parametersRef";
    findings.push({ field: ['spec', 'parametersRef'], reason: 'InvalidParameters', message });
  }
  const supportedFeatures = SUPPORTED_FEATURES.map((name) => ({ name }));
  const version = world.settings.crds && supportedVersion(entry, world.settings.crds);
  const conditions = [trueUnless(entry, 'Accepted', findings), ...(version ? [version.condition] : [])];
  return { status: { conditions, supportedFeatures }, findings: [...findings, ...(version?.findings ?? [])] };
}

export function isOurs(world: World, gateway: ResourceEntry): boolean {
  const name = text(gateway.rawSpec.gatewayClassName) ?? '';
  const gatewayClass = world.find('GatewayClass', name);
  if (gatewayClass) return gatewayClass.rawSpec.controllerName === CONTROLLER_NAME;
  return world.settings.standalone && name === IMPLIED_CLASS;
}

/** With no cluster, a Gateway of another class is reported if the name looks like a typo, or if no Gateway is ours. */
export function misspeltClass(world: World, gateway: ResourceEntry): Finding[] {
  const name = text(gateway.rawSpec.gatewayClassName) ?? '';
  if (!world.settings.standalone || world.find('GatewayClass', name)) return [];
  const ours = world.all('GatewayClass').filter(({ rawSpec }) => rawSpec.controllerName === CONTROLLER_NAME);
  const meant = closest(name, [IMPLIED_CLASS, ...ours.map((entry) => entry.name).sort()]);
  if (!meant && world.all('Gateway').some((other) => isOurs(world, other))) return [];
  const message = `GatewayClass ${name} was not found; did you mean "${meant ?? IMPLIED_CLASS}"?`;
  return [{ field: ['spec', 'gatewayClassName'], reason: 'Invalid', message }];
}
