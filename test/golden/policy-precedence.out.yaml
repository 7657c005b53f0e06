problems:
  - CachePolicy default/a-newer spec.targetRefs[0] Conflicted - CachePolicy default/z-older also targets HTTPRoute app, and is older
  - CachePolicy default/a-unapplied spec.targetRefs[0] Conflicted - CachePolicy default/z-older also targets HTTPRoute app, and is older
  - RateLimitDescriptor default/astray spec.targetRefs[0].sectionName TargetNotFound - the sections that it may be meant for answer 500, as HTTPRoute default/app has no rule named "specail"; did you mean "special"?
  - RateLimitDescriptor default/astray spec.targetRefs[1].name TargetNotFound - HTTPRoute default/ap was not found; did you mean "app"?
  - RateLimitDescriptor default/astray spec.targetRefs[2].name TargetNotFound - HTTPRoute default/loose is not attached to a Hopgate Gateway
  - RateLimitDescriptor other/elsewhere spec.targetRefs[0].name TargetNotFound - HTTPRoute other/app was not found; there is one in the namespace "default"
statuses:
  CachePolicy default/a-newer:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False Conflicted]
  CachePolicy default/a-unapplied:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False Conflicted]
  CachePolicy default/gateway:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True]
  CachePolicy default/listener:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True]
  CachePolicy default/rule:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True]
  CachePolicy default/z-older:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True]
  Gateway default/edge:
    addresses: []
    conditions: [Accepted=True, Programmed=True, ResolvedRefs=True]
    listeners:
      - name: a
        supportedKinds:
          - { group: gateway.networking.k8s.io, kind: HTTPRoute }
          - { group: gateway.networking.k8s.io, kind: GRPCRoute }
        attachedRoutes: 1
        conditions: [Accepted=True, ResolvedRefs=True, Programmed=True, Conflicted=False NoConflicts]
      - name: b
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
        conditions: [Accepted=True, ResolvedRefs=True]
  RateLimitDescriptor default/astray:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False TargetNotFound]
      - ancestorRef: { group: gateway.networking.k8s.io, kind: HTTPRoute, namespace: default, name: ap }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False TargetNotFound]
      - ancestorRef: { group: gateway.networking.k8s.io, kind: HTTPRoute, namespace: default, name: loose }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False TargetNotFound]
  RateLimitDescriptor default/route:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True]
  RateLimitDescriptor default/rule:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True]
  RateLimitDescriptor other/elsewhere:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: HTTPRoute, namespace: other, name: app }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False TargetNotFound]
configs:
  - name: default/edge
    settings: { replicas: 1 }
    listeners:
      a:
        port: 80
        protocol: HTTP
        policies:
          cache:
            id: default/gateway
            maxTTL: 31536000000
            staleWhileRevalidate: 0
            staleIfError: 0
            maxObjectSize: 67108864
            anySize: true
            key: { headers: [], cookies: [] }
            bypass: []
            store: Local
      b:
        port: 81
        protocol: HTTP
        policies:
          cache:
            id: default/listener
            maxTTL: 31536000000
            staleWhileRevalidate: 0
            staleIfError: 0
            maxObjectSize: 67108864
            anySize: true
            key: { headers: [], cookies: [] }
            bypass: []
            store: Local
    routes:
      HTTPRoute/default/app:
        kind: HTTPRoute
        namespace: default
        name: app
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: a, hostnames: [] }, { listener: b, hostnames: [] }]
        rules:
          - name: special
            matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends: []
            policies:
              rateLimits:
                - id: default/route
                  matches: []
                  entries: []
                  limit: { tokens: 1, per: 1000, burst: 1 }
                  overrides: []
                  cost: { number: 1 }
                  scope: Shared
                  onStoreFailure: Local
                  chargePerHop: false
                  shadow: false
                - id: default/rule
                  matches: []
                  entries: []
                  limit: { tokens: 1, per: 1000, burst: 1 }
                  overrides: []
                  cost: { number: 1 }
                  scope: Shared
                  onStoreFailure: Local
                  chargePerHop: false
                  shadow: false
                - id: default/astray
                  invalid: its sectionName names nothing, and this may be what it was meant to protect
              cache:
                id: default/rule
                maxTTL: 31536000000
                staleWhileRevalidate: 0
                staleIfError: 0
                maxObjectSize: 67108864
                anySize: true
                key: { headers: [], cookies: [] }
                bypass: []
                store: Local
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends: []
            policies:
              rateLimits:
                - id: default/route
                  matches: []
                  entries: []
                  limit: { tokens: 1, per: 1000, burst: 1 }
                  overrides: []
                  cost: { number: 1 }
                  scope: Shared
                  onStoreFailure: Local
                  chargePerHop: false
                  shadow: false
                - id: default/astray
                  invalid: its sectionName names nothing, and this may be what it was meant to protect
              cache:
                id: default/z-older
                maxTTL: 31536000000
                staleWhileRevalidate: 0
                staleIfError: 0
                maxObjectSize: 67108864
                anySize: true
                key: { headers: [], cookies: [] }
                bypass: []
                store: Local
    backends: {}
    purges: {}
