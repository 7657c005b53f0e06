problems:
  - CachePolicy default/purged metadata.annotations["hopgate.io/purges"] InvalidPurge - must be a JSON list of at most 32 orders, each with id, at, and one of url, prefix or tag
  - CachePolicy other/purged spec.targetRefs[0].name TargetNotFound - HTTPRoute other/absent was not found
  - HTTPRoute default/shared spec.rules[0].backendRefs[1].name RefNotPermitted - the ExternalName storage.test.example.test of Service default/unlisted is not on the operator's allow-list
statuses:
  CachePolicy default/purged:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True]
  CachePolicy other/purged:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: HTTPRoute, namespace: other, name: absent }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False TargetNotFound]
  Gateway default/edge:
    addresses: []
    conditions: [Accepted=True, Programmed=True, ResolvedRefs=True]
    listeners:
      - name: http
        supportedKinds:
          - { group: gateway.networking.k8s.io, kind: HTTPRoute }
          - { group: gateway.networking.k8s.io, kind: GRPCRoute }
        attachedRoutes: 1
        conditions: [Accepted=True, ResolvedRefs=True, Programmed=True, Conflicted=False NoConflicts]
    attachedListenerSets: 0
  GatewayClass default/ours:
    conditions: [Accepted=True]
    supportedFeatures: BackendTLSPolicy BackendTLSPolicySANValidation GRPCRoute GRPCRouteNamedRouteRule GRPCRouteRequestHeaderModifier Gateway GatewayAddressEmpty GatewayBackendClientCertificate GatewayFrontendClientCertificateValidation GatewayFrontendClientCertificateValidationInsecureFallback GatewayHTTPListenerIsolation GatewayHTTPSListenerDetectMisdirectedRequests GatewayInfrastructure GatewayPort8080 GatewayStaticAddresses HTTPRoute HTTPRoute303RedirectStatusCode HTTPRoute307RedirectStatusCode HTTPRoute308RedirectStatusCode HTTPRouteBackendProtocolH2C HTTPRouteBackendProtocolWebSocket HTTPRouteBackendRequestHeaderModification HTTPRouteBackendTimeout HTTPRouteBackendURLRewrite HTTPRouteCORS HTTPRouteDestinationPortMatching HTTPRouteExternalAuth HTTPRouteExternalAuthForwardBody HTTPRouteExternalAuthGRPC HTTPRouteExternalAuthHTTP HTTPRouteHostRewrite HTTPRouteMethodMatching HTTPRouteNamedRouteRule HTTPRouteParentRefPort HTTPRoutePathRedirect HTTPRoutePathRewrite HTTPRoutePortRedirect HTTPRouteQueryParamMatching HTTPRouteRequestMirror HTTPRouteRequestMultipleMirrors HTTPRouteRequestPercentageMirror HTTPRouteRequestTimeout HTTPRouteResponseHeaderModification HTTPRouteRetry HTTPRouteRetryBackendTimeout HTTPRouteRetryCodes HTTPRouteRetryConnectionError HTTPRouteSchemeRedirect ListenerSet ReferenceGrant TCPRoute TLSRoute TLSRouteModeMixed TLSRouteModeTerminate
  HTTPRoute default/moved: { parents: [] }
  HTTPRoute default/shared:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=False RefNotPermitted]
configs:
  - name: default/edge
    settings: { replicas: 1 }
    listeners: { http: { port: 80, protocol: HTTP, policies: {} } }
    routes:
      HTTPRoute/default/shared:
        kind: HTTPRoute
        namespace: default
        name: shared
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: http, hostnames: [] }]
        rules:
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends:
              - backend: default/listed:80
                weight: 1
                filters: []
                outside: { host: eu.storage.test, port: 80 }
              - { missing: default/unlisted:80, weight: 1, filters: [] }
              - { backend: default/by-name:80, weight: 1, filters: [] }
            policies:
              cache:
                id: default/purged
                maxTTL: 31536000000
                staleWhileRevalidate: 0
                staleIfError: 0
                maxObjectSize: 67108864
                anySize: true
                key: { headers: [], cookies: [] }
                bypass: []
                store: Local
    backends:
      default/by-name:80: { protocol: http1, endpoints: [] }
      default/listed:80:
        { protocol: http1, endpoints: [{ host: eu.storage.test, port: 80 }], refuseLocalAddresses: true }
    purges: { default/a: { namespace: default, target: { tag: news }, at: 1 } }
