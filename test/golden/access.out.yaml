problems:
  - AccessPolicy default/full spec.apiKeys.secretRefs[0].name InvalidApiKey - the key "empty" of Secret default/keys is empty, and admits nobody
  - AccessPolicy default/full spec.apiKeys.secretRefs[0].name InvalidApiKey - the key "twin-b" of Secret default/keys has the same value as the key "twin-a" of Secret default/keys, so neither is admitted
  - AccessPolicy default/full spec.apiKeys.secretRefs[1].name SecretNotFound - Secret default/absent was not found
  - AccessPolicy default/later spec.targetRefs[0] Conflicted - AccessPolicy default/full also targets HTTPRoute full, and comes first by name; this one's protections still hold where that has none
  - AccessPolicy default/mistyped spec.addresses.deny[0] Invalid - must be an IP address or a CIDR network, not "1::2::3"
  - AccessPolicy default/no-keys spec.jwt.jwks Invalid - has no RSA, EC or Ed25519 key for signatures
  - 'AccessPolicy default/unlabelled spec.backendCredential.secretRef.name RefNotPermitted - Secret default/unlabelled needs the label hopgate.io/credential: "true"'
  - AccessPolicy default/unlisted-host spec.jwt.jwksUri RefNotPermitted - the host other.test is not on the operator's ExternalName allow-list
  - AccessPolicy default/wrong-key spec.backendCredential.secretRef.key InvalidCredential - the key "other" of Secret default/provider does not exist
  - 'HTTPRoute default/filtered spec.rules[1].filters[0].extensionRef.name RefNotPermitted - the annotation hopgate.io/options-secret of ConfigMap default/with-unlabelled: Secret default/unlabelled needs the label hopgate.io/credential: "true"'
statuses:
  AccessPolicy default/full:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=False InvalidApiKey]
  AccessPolicy default/gateway:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True]
  AccessPolicy default/inline:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True]
  AccessPolicy default/later:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False Conflicted, ResolvedRefs=True]
  AccessPolicy default/mistyped:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False Invalid, ResolvedRefs=True]
  AccessPolicy default/no-keys:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False Invalid, ResolvedRefs=True]
  AccessPolicy default/office:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True]
  AccessPolicy default/unlabelled:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False Invalid, ResolvedRefs=False RefNotPermitted]
  AccessPolicy default/unlisted-host:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False Invalid, ResolvedRefs=False RefNotPermitted]
  AccessPolicy default/wrong-key:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False Invalid, ResolvedRefs=False InvalidCredential]
  Gateway default/edge:
    addresses: []
    conditions: [Accepted=True, Programmed=True, ResolvedRefs=True]
    listeners:
      - name: http
        supportedKinds:
          - { group: gateway.networking.k8s.io, kind: HTTPRoute }
          - { group: gateway.networking.k8s.io, kind: GRPCRoute }
        attachedRoutes: 7
        conditions: [Accepted=True, ResolvedRefs=True, Programmed=True, Conflicted=False NoConflicts]
      - name: office
        supportedKinds:
          - { group: gateway.networking.k8s.io, kind: HTTPRoute }
          - { group: gateway.networking.k8s.io, kind: GRPCRoute }
        attachedRoutes: 0
        conditions: [Accepted=True, ResolvedRefs=True, Programmed=True, Conflicted=False NoConflicts]
      - name: mistyped
        supportedKinds:
          - { group: gateway.networking.k8s.io, kind: HTTPRoute }
          - { group: gateway.networking.k8s.io, kind: GRPCRoute }
        attachedRoutes: 0
        conditions: [Accepted=True, ResolvedRefs=True, Programmed=True, Conflicted=False NoConflicts]
    attachedListenerSets: 0
  GatewayClass default/ours:
    conditions: [Accepted=True]
    supportedFeatures: BackendTLSPolicy BackendTLSPolicySANValidation GRPCRoute GRPCRouteNamedRouteRule GRPCRouteRequestHeaderModifier Gateway GatewayAddressEmpty GatewayBackendClientCertificate GatewayFrontendClientCertificateValidation GatewayFrontendClientCertificateValidationInsecureFallback GatewayHTTPListenerIsolation GatewayHTTPSListenerDetectMisdirectedRequests GatewayInfrastructure GatewayPort8080 GatewayStaticAddresses HTTPRoute HTTPRoute303RedirectStatusCode HTTPRoute307RedirectStatusCode HTTPRoute308RedirectStatusCode HTTPRouteBackendProtocolH2C HTTPRouteBackendProtocolWebSocket HTTPRouteBackendRequestHeaderModification HTTPRouteBackendTimeout HTTPRouteBackendURLRewrite HTTPRouteCORS HTTPRouteDestinationPortMatching HTTPRouteExternalAuth HTTPRouteExternalAuthForwardBody HTTPRouteExternalAuthGRPC HTTPRouteExternalAuthHTTP HTTPRouteHostRewrite HTTPRouteMethodMatching HTTPRouteNamedRouteRule HTTPRouteParentRefPort HTTPRoutePathRedirect HTTPRoutePathRewrite HTTPRoutePortRedirect HTTPRouteQueryParamMatching HTTPRouteRequestMirror HTTPRouteRequestMultipleMirrors HTTPRouteRequestPercentageMirror HTTPRouteRequestTimeout HTTPRouteResponseHeaderModification HTTPRouteRetry HTTPRouteRetryBackendTimeout HTTPRouteRetryCodes HTTPRouteRetryConnectionError HTTPRouteSchemeRedirect ListenerSet ReferenceGrant TCPRoute TLSRoute TLSRouteModeMixed TLSRouteModeTerminate
  HTTPRoute default/filtered:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge, sectionName: http }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=False RefNotPermitted]
  HTTPRoute default/full:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge, sectionName: http }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True]
  HTTPRoute default/inline:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge, sectionName: http }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True]
  HTTPRoute default/no-keys:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge, sectionName: http }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True]
  HTTPRoute default/unlabelled:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge, sectionName: http }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True]
  HTTPRoute default/unlisted-host:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge, sectionName: http }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True]
  HTTPRoute default/wrong-key:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge, sectionName: http }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True]
  RateLimitDescriptor default/by-plan:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True]
configs:
  - name: default/edge
    settings: { replicas: 1 }
    listeners:
      http:
        port: 80
        protocol: HTTP
        policies:
          access: [{ id: default/gateway, claimsToHeaders: [] }]
          addresses: [{ id: default/gateway, deny: [192.0.2.1/32, 198.51.100.0/24] }]
      office:
        port: 81
        protocol: HTTP
        policies:
          access: [{ id: default/office, claimsToHeaders: [] }, { id: default/gateway, claimsToHeaders: [] }]
          addresses:
            - { id: default/gateway, deny: [192.0.2.1/32, 198.51.100.0/24] }
            - { id: default/office, allow: [10.0.0.0/8, 2001:db8::/32], deny: [] }
      mistyped:
        port: 82
        protocol: HTTP
        policies:
          access:
            - id: default/mistyped
              invalid: 'spec.addresses.deny[0]: must be an IP address or a CIDR network, not "1::2::3"'
            - { id: default/gateway, claimsToHeaders: [] }
          addresses:
            - { id: default/gateway, deny: [192.0.2.1/32, 198.51.100.0/24] }
            - id: default/mistyped
              allow: []
              deny: []
              invalid: 'spec.addresses.deny[0]: must be an IP address or a CIDR network, not "1::2::3"'
    routes:
      HTTPRoute/default/filtered:
        kind: HTTPRoute
        namespace: default
        name: filtered
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: http, hostnames: [] }]
        rules:
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters:
              - type: Extension
                filter: mine
                options: { colour: red, token: "sesame\n" }
                secretOptions: [token]
            backends: []
            policies: {}
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends: []
            policies: {}
            invalid: 'spec.rules[1].filters[0].extensionRef.name: the annotation hopgate.io/options-secret of ConfigMap default/with-unlabelled: Secret default/unlabelled needs the label hopgate.io/credential: "true"'
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: [{ type: Extension, filter: compress, options: { minSize: 2Ki } }]
            backends: []
            policies: {}
      HTTPRoute/default/full:
        kind: HTTPRoute
        namespace: default
        name: full
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: http, hostnames: [] }]
        rules:
          - name: main
            matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends: []
            policies:
              access:
                - id: default/full
                  apiKeys:
                    header: x-key
                    keys:
                      - { sub: ann, digest: 7692c3ad3540bb803c020b3aee66cd8887123234ea0c6e7143c0add73ff431ed }
                      - { sub: bob, digest: 3fc4ccfe745870e2c0d99f71f30ff0656c8dedd41cc1d7d3d376b0dbe685e2f3 }
                  jwt:
                    issuer: https://id.test
                    audiences: [api]
                    keys: { uri: https://id.test/keys, refuseLocalAddresses: true }
                  claimsToHeaders: [{ claim: sub, header: X-User }]
                  maxRequestBody: 10485760
                  backendCredential: { header: Authorization, value: Bearer sesame, namespace: default }
                - { id: default/later, claimsToHeaders: [], maxRequestBody: 1 }
              addresses: [{ id: default/full, allow: [10.0.0.0/8], deny: [10.0.0.1/32] }]
              rateLimits:
                - id: default/by-plan
                  matches: []
                  entries: [{ key: plan, source: { type: claim, name: plan }, onMissing: SharedBucket }]
                  limit: { tokens: 1, per: 1000, burst: 1 }
                  overrides: []
                  cost: { number: 1 }
                  scope: Shared
                  onStoreFailure: Local
                  chargePerHop: false
                  shadow: false
              reservedHeaders: [x-user]
      HTTPRoute/default/inline:
        kind: HTTPRoute
        namespace: default
        name: inline
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: http, hostnames: [] }]
        rules:
          - name: main
            matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends: []
            policies:
              access:
                - id: default/inline
                  jwt:
                    issuer: a
                    audiences: []
                    keys:
                      jwks: '{"keys":[{"crv":"Ed25519","x":"7AgpRJOLr8VeAK3lza-P303cRu9QwntwsS9f0oiTo5Y","kty":"OKP"}]}'
                  claimsToHeaders: []
      HTTPRoute/default/no-keys:
        kind: HTTPRoute
        namespace: default
        name: no-keys
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: http, hostnames: [] }]
        rules:
          - name: main
            matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends: []
            policies:
              access: [{ id: default/no-keys, invalid: "spec.jwt.jwks: has no RSA, EC or Ed25519 key for signatures" }]
      HTTPRoute/default/unlabelled:
        kind: HTTPRoute
        namespace: default
        name: unlabelled
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: http, hostnames: [] }]
        rules:
          - name: main
            matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends: []
            policies:
              access:
                - id: default/unlabelled
                  invalid: 'spec.backendCredential.secretRef.name: Secret default/unlabelled needs the label hopgate.io/credential: "true"'
      HTTPRoute/default/unlisted-host:
        kind: HTTPRoute
        namespace: default
        name: unlisted-host
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: http, hostnames: [] }]
        rules:
          - name: main
            matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends: []
            policies:
              access:
                - id: default/unlisted-host
                  invalid: "spec.jwt.jwksUri: the host other.test is not on the operator's ExternalName allow-list"
      HTTPRoute/default/wrong-key:
        kind: HTTPRoute
        namespace: default
        name: wrong-key
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: http, hostnames: [] }]
        rules:
          - name: main
            matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends: []
            policies:
              access:
                - id: default/wrong-key
                  invalid: 'spec.backendCredential.secretRef.key: the key "other" of Secret default/provider does not exist'
    backends: {}
    purges: {}
