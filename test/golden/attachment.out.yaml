problems:
  - "Gateway default/edge spec.listeners[2].allowedRoutes.kinds[1] InvalidRouteKinds - TCPRoute is not supported with HTTP: use HTTPRoute or GRPCRoute of gateway.networking.k8s.io"
  - HTTPRoute banned/app spec.parentRefs[0] NotAllowedByListeners - the allowedRoutes of Gateway default/edge admit no HTTPRoute from the namespace "banned"
  - "HTTPRoute default/wrong-host spec.hostnames NoMatchingListenerHostname - none is among those of Gateway default/edge: *.shop.test"
  - HTTPRoute default/wrong-kind spec.parentRefs[0] NotAllowedByListeners - the allowedRoutes of Gateway default/edge admit no HTTPRoute from the namespace "default"
  - HTTPRoute default/wrong-parents spec.parentRefs[0].sectionName NoMatchingParent - Gateway default/edge has no listener "exacr"; did you mean "exact"?
  - HTTPRoute default/wrong-parents spec.parentRefs[1].port NoMatchingParent - Gateway default/edge has no such listener on port 81
  - HTTPRoute default/wrong-parents spec.parentRefs[2].name NoMatchingParent - Gateway default/egde was not found; did you mean "edge"?
statuses:
  Gateway default/edge:
    addresses: []
    conditions: [Accepted=True, Programmed=True, ResolvedRefs=False ListenersNotResolved]
    listeners:
      - name: exact
        supportedKinds:
          - { group: gateway.networking.k8s.io, kind: HTTPRoute }
          - { group: gateway.networking.k8s.io, kind: GRPCRoute }
        attachedRoutes: 2
        conditions: [Accepted=True, ResolvedRefs=True, Programmed=True, Conflicted=False NoConflicts]
      - name: wild
        supportedKinds:
          - { group: gateway.networking.k8s.io, kind: HTTPRoute }
          - { group: gateway.networking.k8s.io, kind: GRPCRoute }
        attachedRoutes: 2
        conditions: [Accepted=True, ResolvedRefs=True, Programmed=True, Conflicted=False NoConflicts]
      - name: grpc
        supportedKinds: [{ group: gateway.networking.k8s.io, kind: GRPCRoute }]
        attachedRoutes: 0
        conditions:
          - Accepted=True
          - ResolvedRefs=False InvalidRouteKinds
          - Programmed=True
          - Conflicted=False NoConflicts
      - name: teams
        supportedKinds:
          - { group: gateway.networking.k8s.io, kind: HTTPRoute }
          - { group: gateway.networking.k8s.io, kind: GRPCRoute }
        attachedRoutes: 1
        conditions: [Accepted=True, ResolvedRefs=True, Programmed=True, Conflicted=False NoConflicts]
    attachedListenerSets: 0
  HTTPRoute banned/app:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge, namespace: default }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False NotAllowedByListeners, ResolvedRefs=True]
  HTTPRoute default/by-port:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge, port: 80 }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True]
  HTTPRoute default/narrowed:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True]
  HTTPRoute default/wrong-host:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge, sectionName: wild }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False NoMatchingListenerHostname, ResolvedRefs=True]
  HTTPRoute default/wrong-kind:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge, sectionName: grpc }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False NotAllowedByListeners, ResolvedRefs=True]
  HTTPRoute default/wrong-parents:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge, sectionName: exacr }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False NoMatchingParent, ResolvedRefs=True]
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge, sectionName: wild, port: 81 }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False NoMatchingParent, ResolvedRefs=True]
  HTTPRoute member/by-default:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge, namespace: default }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True]
configs:
  - name: default/edge
    settings: { replicas: 1 }
    listeners:
      exact: { port: 80, protocol: HTTP, hostname: a.shop.test, policies: {} }
      wild: { port: 80, protocol: HTTP, hostname: "*.shop.test", policies: {} }
      grpc: { port: 81, protocol: HTTP, policies: {} }
      teams: { port: 82, protocol: HTTP, policies: {} }
    routes:
      HTTPRoute/default/by-port:
        kind: HTTPRoute
        namespace: default
        name: by-port
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: exact, hostnames: [] }, { listener: wild, hostnames: [] }]
        rules:
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends: []
            policies: {}
      HTTPRoute/default/narrowed:
        kind: HTTPRoute
        namespace: default
        name: narrowed
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments:
          - { listener: exact, hostnames: [a.shop.test] }
          - { listener: wild, hostnames: ["*.shop.test", b.shop.test] }
        rules:
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends: []
            policies: {}
      HTTPRoute/member/by-default:
        kind: HTTPRoute
        namespace: member
        name: by-default
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: teams, hostnames: [] }]
        rules:
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends: []
            policies: {}
    backends: {}
    purges: {}
