problems:
  - Gateway default/edge spec.listeners[1].protocol ProtocolConflict - another listener has port 8080 for HTTPS
  - Gateway default/edge spec.listeners[2].protocol ProtocolConflict - another listener has port 8080 for HTTP
  - "Gateway default/edge spec.listeners[3].protocol UnsupportedProtocol - UDP is not supported: use HTTP, HTTPS, TLS or TCP"
  - Gateway default/edge spec.listeners[4].port PortUnavailable - the gateway's pods use port 9901 themselves
  - "Gateway default/named-address spec.addresses[0].type UnsupportedAddress - Hostname is not supported: use IPAddress"
  - ListenerSet default/a-newer spec.listeners[0].hostname HostnameConflict - another listener has port 80 for b.test
  - ListenerSet default/b-older spec.listeners[0].hostname HostnameConflict - another listener has port 80 for a.test
  - ListenerSet other/stranger spec.parentRef NotAllowed - the allowedListeners of Gateway default/edge do not admit the namespace "other"
statuses:
  CachePolicy default/everywhere:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True]
  Gateway default/edge:
    addresses: []
    conditions: [Accepted=True ListenersNotValid, Programmed=True, ResolvedRefs=True]
    listeners:
      - name: main
        supportedKinds:
          - { group: gateway.networking.k8s.io, kind: HTTPRoute }
          - { group: gateway.networking.k8s.io, kind: GRPCRoute }
        attachedRoutes: 0
        conditions: [Accepted=True, ResolvedRefs=True, Programmed=True, Conflicted=False NoConflicts]
      - name: plain
        supportedKinds:
          - { group: gateway.networking.k8s.io, kind: HTTPRoute }
          - { group: gateway.networking.k8s.io, kind: GRPCRoute }
        attachedRoutes: 0
        conditions:
          - Accepted=False ProtocolConflict
          - ResolvedRefs=True
          - Programmed=False ProtocolConflict
          - Conflicted=True ProtocolConflict
      - name: secure
        supportedKinds:
          - { group: gateway.networking.k8s.io, kind: HTTPRoute }
          - { group: gateway.networking.k8s.io, kind: GRPCRoute }
        attachedRoutes: 0
        conditions:
          - Accepted=False ProtocolConflict
          - ResolvedRefs=True
          - Programmed=False ProtocolConflict
          - Conflicted=True ProtocolConflict
      - name: raw
        supportedKinds: []
        attachedRoutes: 0
        conditions:
          - Accepted=False UnsupportedProtocol
          - ResolvedRefs=True
          - Programmed=False Invalid
          - Conflicted=False NoConflicts
      - name: admin
        supportedKinds:
          - { group: gateway.networking.k8s.io, kind: HTTPRoute }
          - { group: gateway.networking.k8s.io, kind: GRPCRoute }
        attachedRoutes: 0
        conditions:
          - Accepted=False PortUnavailable
          - ResolvedRefs=True
          - Programmed=False Invalid
          - Conflicted=False NoConflicts
    attachedListenerSets: 1
  Gateway default/named-address:
    addresses: []
    conditions: [Accepted=False UnsupportedAddress, Programmed=False Invalid, ResolvedRefs=True]
    listeners:
      - name: http
        supportedKinds:
          - { group: gateway.networking.k8s.io, kind: HTTPRoute }
          - { group: gateway.networking.k8s.io, kind: GRPCRoute }
        attachedRoutes: 0
        conditions: [Accepted=True, ResolvedRefs=True, Programmed=False Pending, Conflicted=False NoConflicts]
    attachedListenerSets: 0
  HTTPRoute default/on-set:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: ListenerSet, name: b-older, sectionName: own }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True]
  ListenerSet default/a-newer:
    conditions: [Accepted=False ListenersNotValid, Programmed=False ListenersNotValid]
    listeners:
      - name: own
        supportedKinds:
          - { group: gateway.networking.k8s.io, kind: HTTPRoute }
          - { group: gateway.networking.k8s.io, kind: GRPCRoute }
        attachedRoutes: 0
        conditions:
          - Accepted=False HostnameConflict
          - ResolvedRefs=True
          - Programmed=False HostnameConflict
          - Conflicted=True HostnameConflict
  ListenerSet default/b-older:
    conditions: [Accepted=True, Programmed=True]
    listeners:
      - name: taken
        supportedKinds:
          - { group: gateway.networking.k8s.io, kind: HTTPRoute }
          - { group: gateway.networking.k8s.io, kind: GRPCRoute }
        attachedRoutes: 0
        conditions:
          - Accepted=False HostnameConflict
          - ResolvedRefs=True
          - Programmed=False HostnameConflict
          - Conflicted=True HostnameConflict
      - name: own
        supportedKinds:
          - { group: gateway.networking.k8s.io, kind: HTTPRoute }
          - { group: gateway.networking.k8s.io, kind: GRPCRoute }
        attachedRoutes: 1
        conditions: [Accepted=True, ResolvedRefs=True, Programmed=True, Conflicted=False NoConflicts]
  ListenerSet other/stranger: { conditions: [Accepted=False NotAllowed, Programmed=False NotAllowed], listeners: [] }
configs:
  - name: default/edge
    settings: { replicas: 1 }
    listeners:
      main:
        port: 80
        protocol: HTTP
        hostname: a.test
        policies:
          cache:
            id: default/everywhere
            maxTTL: 31536000000
            staleWhileRevalidate: 0
            staleIfError: 0
            maxObjectSize: 67108864
            anySize: true
            key: { headers: [], cookies: [] }
            bypass: []
            store: Local
      default/b-older/own:
        port: 80
        protocol: HTTP
        hostname: b.test
        policies:
          cache:
            id: default/everywhere
            maxTTL: 31536000000
            staleWhileRevalidate: 0
            staleIfError: 0
            maxObjectSize: 67108864
            anySize: true
            key: { headers: [], cookies: [] }
            bypass: []
            store: Local
    routes:
      HTTPRoute/default/on-set:
        kind: HTTPRoute
        namespace: default
        name: on-set
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: default/b-older/own, hostnames: [] }]
        rules:
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends: []
            policies: {}
    backends: {}
    purges: {}
