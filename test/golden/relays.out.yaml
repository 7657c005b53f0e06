problems:
  - AccessPolicy default/office spec.targetRefs[0] NotHTTP - TLS and TCP carry no requests, so maxRequestBody of AccessPolicy default/office cannot be enforced on the listeners db, pass, end
  - "Gateway default/edge spec.listeners[3].allowedRoutes.kinds[1] InvalidRouteKinds - TCPRoute is not supported with TLS: use TLSRoute of gateway.networking.k8s.io"
  - Gateway default/edge spec.listeners[3].tls.certificateRefs[0].name InvalidCertificateRef - Secret default/missing was not found
  - Gateway default/edge spec.listeners[4].hostname HostnameConflict - another listener has port 8443 for a.test
  - Gateway default/edge spec.listeners[5].hostname HostnameConflict - another listener has port 8443 for a.test
  - Gateway default/edge spec.listeners[5].tls.certificateRefs[0].name InvalidCertificateRef - Secret default/missing was not found
  - Gateway default/edge spec.listeners[6].protocol ProtocolConflict - another listener has port 9000 for TLS
  - Gateway default/edge spec.listeners[7].protocol ProtocolConflict - another listener has port 9000 for TCP
  - RateLimitDescriptor default/db spec.targetRefs[0] NotHTTP - TLS and TCP carry no requests, so RateLimitDescriptor default/db cannot be enforced on the listener db
  - TCPRoute blog/not-granted spec.rules[0].backendRefs[0].namespace RefNotPermitted - no ReferenceGrant in the namespace "default" lets TCPRoutes of "blog" use Service db
  - "TLSRoute default/alpha spec.rules[1] UnsupportedValue - only the first rule is used: put all backendRefs in it"
  - TLSRoute default/private metadata.annotations UnsupportedValue - only HTTP routes can be internal, so all connections are refused
  - TLSRoute default/wide spec.parentRefs[1] NotAllowedByListeners - the allowedRoutes of Gateway default/edge admit no TLSRoute from the namespace "default"
  - TLSRoute default/wide spec.rules[0].backendRefs[1].name BackendNotFound - Service default/gone was not found
statuses:
  AccessPolicy default/lists-only:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True]
  AccessPolicy default/office:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True, Programmed=True PartiallyProgrammed]
  Gateway default/edge:
    addresses: []
    conditions: [Accepted=True ListenersNotValid, Programmed=True, ResolvedRefs=False ListenersNotResolved]
    listeners:
      - name: http
        supportedKinds:
          - { group: gateway.networking.k8s.io, kind: HTTPRoute }
          - { group: gateway.networking.k8s.io, kind: GRPCRoute }
        attachedRoutes: 0
        conditions: [Accepted=True, ResolvedRefs=True, Programmed=True, Conflicted=False NoConflicts]
      - name: db
        supportedKinds: [{ group: gateway.networking.k8s.io, kind: TCPRoute }]
        attachedRoutes: 2
        conditions:
          - Accepted=True
          - ResolvedRefs=True
          - Programmed=True
          - Conflicted=False NoConflicts
          - hopgate.io/UnenforcedPolicies=True NotHTTP
      - name: pass
        supportedKinds: [{ group: gateway.networking.k8s.io, kind: TLSRoute }]
        attachedRoutes: 2
        conditions:
          - Accepted=True
          - ResolvedRefs=True
          - Programmed=True
          - Conflicted=False NoConflicts
          - hopgate.io/UnenforcedPolicies=True NotHTTP
      - name: end
        supportedKinds: [{ group: gateway.networking.k8s.io, kind: TLSRoute }]
        attachedRoutes: 0
        conditions:
          - Accepted=True
          - ResolvedRefs=False InvalidRouteKinds
          - Programmed=False Invalid
          - Conflicted=False NoConflicts
          - hopgate.io/UnenforcedPolicies=True NotHTTP
      - name: same-name-tls
        supportedKinds: [{ group: gateway.networking.k8s.io, kind: TLSRoute }]
        attachedRoutes: 0
        conditions:
          - Accepted=False HostnameConflict
          - ResolvedRefs=True
          - Programmed=False HostnameConflict
          - Conflicted=True HostnameConflict
      - name: same-name-https
        supportedKinds:
          - { group: gateway.networking.k8s.io, kind: HTTPRoute }
          - { group: gateway.networking.k8s.io, kind: GRPCRoute }
        attachedRoutes: 0
        conditions:
          - Accepted=False HostnameConflict
          - ResolvedRefs=False InvalidCertificateRef
          - Programmed=False HostnameConflict
          - Conflicted=True HostnameConflict
      - name: same-port-tcp
        supportedKinds: [{ group: gateway.networking.k8s.io, kind: TCPRoute }]
        attachedRoutes: 0
        conditions:
          - Accepted=False ProtocolConflict
          - ResolvedRefs=True
          - Programmed=False ProtocolConflict
          - Conflicted=True ProtocolConflict
      - name: same-port-tls
        supportedKinds: [{ group: gateway.networking.k8s.io, kind: TLSRoute }]
        attachedRoutes: 0
        conditions:
          - Accepted=False ProtocolConflict
          - ResolvedRefs=True
          - Programmed=False ProtocolConflict
          - Conflicted=True ProtocolConflict
    attachedListenerSets: 0
  RateLimitDescriptor default/db:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, Programmed=False NotHTTP]
  TCPRoute blog/not-granted:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge, namespace: default }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=False RefNotPermitted]
  TCPRoute shop/granted:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge, namespace: default }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True]
  TLSRoute default/alpha:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge, sectionName: pass }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True, PartiallyInvalid=True UnsupportedValue]
  TLSRoute default/private:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge, sectionName: pass }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False UnsupportedValue, ResolvedRefs=True]
  TLSRoute default/wide:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge, sectionName: pass }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=False BackendNotFound]
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge, sectionName: db }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False NotAllowedByListeners, ResolvedRefs=False BackendNotFound]
configs:
  - name: default/edge
    settings: { replicas: 1 }
    listeners:
      http:
        port: 80
        protocol: HTTP
        policies:
          access: [{ id: default/office, claimsToHeaders: [], maxRequestBody: 1048576 }]
          addresses: [{ id: default/office, allow: [10.0.0.0/8], deny: [] }]
      db:
        port: 5432
        protocol: TCP
        policies: { addresses: [{ id: default/office, allow: [10.0.0.0/8], deny: [] }] }
      pass:
        port: 443
        protocol: TLS
        hostname: "*.example.com"
        policies:
          addresses:
            - { id: default/office, allow: [10.0.0.0/8], deny: [] }
            - { id: default/lists-only, deny: [10.0.0.1/32] }
        passthrough: true
      end:
        port: 443
        protocol: TLS
        hostname: mq.example.com
        policies: { addresses: [{ id: default/office, allow: [10.0.0.0/8], deny: [] }] }
    routes:
      TCPRoute/blog/not-granted:
        kind: TCPRoute
        namespace: blog
        name: not-granted
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: db, hostnames: [] }]
        rules:
          - matches: []
            filters: []
            backends: [{ missing: default/db:5432, weight: 1, filters: [] }]
            policies: {}
      TCPRoute/shop/granted:
        kind: TCPRoute
        namespace: shop
        name: granted
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: db, hostnames: [] }]
        rules:
          - matches: []
            filters: []
            backends: [{ backend: default/db:5432/tcp, weight: 1, filters: [] }]
            policies: {}
      TLSRoute/default/alpha:
        kind: TLSRoute
        namespace: default
        name: alpha
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: pass, hostnames: [] }]
        rules:
          - matches: []
            filters: []
            backends: [{ backend: default/db:5432/tcp, weight: 1, filters: [] }]
            policies: {}
      TLSRoute/default/private:
        kind: TLSRoute
        namespace: default
        name: private
        createdAt: 9007199254740991
        internal: true
        redirectsFrom: []
        attachments: [{ listener: pass, hostnames: [private.example.com] }]
        rules:
          - matches: []
            filters: []
            backends: [{ backend: default/db:5432/tcp, weight: 1, filters: [] }]
            policies: {}
            invalid: only HTTP routes can be internal, so all connections are refused
      TLSRoute/default/wide:
        kind: TLSRoute
        namespace: default
        name: wide
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: pass, hostnames: ["*.com"] }]
        rules:
          - matches: []
            filters: []
            backends:
              - { backend: default/db:5432/tcp, weight: 3, filters: [] }
              - { missing: default/gone:1, weight: 1, filters: [] }
            policies: {}
    backends: { default/db:5432/tcp: { protocol: tcp, endpoints: [{ host: db.internal, port: 5432 }] } }
    purges: {}
