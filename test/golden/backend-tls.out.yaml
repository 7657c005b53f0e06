problems:
  - BackendTLSPolicy default/broken spec.validation.caCertificateRefs NoValidCACertificate - none can be used
  - BackendTLSPolicy default/broken spec.validation.caCertificateRefs[0].name InvalidCACertificateRef - ConfigMap default/absent was not found
  - BackendTLSPolicy default/rival spec.targetRefs[0] Conflicted - BackendTLSPolicy default/whole also targets Service app, and is older
  - HTTPRoute default/app spec.rules[0].backendRefs[3].port UnsupportedProtocol - the appProtocol "https" of Service default/bare needs a BackendTLSPolicy
statuses:
  BackendTLSPolicy default/broken:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False NoValidCACertificate, ResolvedRefs=False InvalidCACertificateRef]
  BackendTLSPolicy default/one-port:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True]
  BackendTLSPolicy default/rival:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False Conflicted, ResolvedRefs=True]
  BackendTLSPolicy default/whole:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True]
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
  HTTPRoute default/app:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=False UnsupportedProtocol]
configs:
  - name: default/edge
    settings: { replicas: 1 }
    listeners: { http: { port: 80, protocol: HTTP, policies: {} } }
    routes:
      HTTPRoute/default/app:
        kind: HTTPRoute
        namespace: default
        name: app
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: http, hostnames: [] }]
        rules:
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends:
              - { backend: default/app:1, weight: 1, filters: [] }
              - { backend: default/app:2, weight: 1, filters: [] }
              - { backend: default/broken:80, weight: 1, filters: [] }
              - { missing: default/bare:443, weight: 1, filters: [] }
            policies: {}
    backends:
      default/app:1:
        protocol: http1
        tls:
          hostname: app.test
          authorities: [$CERTIFICATE]
          subjectAltNames: [{ type: URI, value: spiffe://test/app }]
        endpoints: []
      default/app:2: { protocol: http1, tls: { hostname: two.test, subjectAltNames: [] }, endpoints: [] }
      default/broken:80:
        protocol: http1
        invalid: "BackendTLSPolicy default/broken: spec.validation.caCertificateRefs: none can be used"
        endpoints: []
    purges: {}
