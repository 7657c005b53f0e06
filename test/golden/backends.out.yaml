problems:
  - HTTPRoute default/unresolved spec.rules[0].backendRefs[0].name BackendNotFound - Service default/apq was not found; did you mean "app"?
  - HTTPRoute default/unresolved spec.rules[0].backendRefs[1].port BackendNotFound - Service default/app has no TCP port 8080; it has 80, 81, 82
  - HTTPRoute default/unresolved spec.rules[0].backendRefs[2].port UnsupportedProtocol - the appProtocol "mysql" of Service default/app is not supported
  - HTTPRoute default/unresolved spec.rules[0].backendRefs[3].namespace RefNotPermitted - no ReferenceGrant in the namespace "other" lets HTTPRoutes of "default" use Service private
  - HTTPRoute default/unresolved spec.rules[0].backendRefs[4].namespace RefNotPermitted - no ReferenceGrant in the namespace "other" lets HTTPRoutes of "default" use Service absent
  - HTTPRoute default/unresolved spec.rules[0].backendRefs[5].kind InvalidKind - must name a core Service
statuses:
  Gateway default/edge:
    addresses: []
    conditions: [Accepted=True, Programmed=True, ResolvedRefs=True]
    listeners:
      - name: http
        supportedKinds:
          - { group: gateway.networking.k8s.io, kind: HTTPRoute }
          - { group: gateway.networking.k8s.io, kind: GRPCRoute }
        attachedRoutes: 2
        conditions: [Accepted=True, ResolvedRefs=True, Programmed=True, Conflicted=False NoConflicts]
    attachedListenerSets: 0
  HTTPRoute default/resolved:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True]
  HTTPRoute default/unresolved:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=False BackendNotFound]
configs:
  - name: default/edge
    settings: { replicas: 1 }
    listeners: { http: { port: 80, protocol: HTTP, policies: {} } }
    routes:
      HTTPRoute/default/resolved:
        kind: HTTPRoute
        namespace: default
        name: resolved
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: http, hostnames: [] }]
        rules:
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends:
              - { backend: default/app:80, weight: 1, filters: [] }
              - { backend: default/app:81, weight: 1, filters: [] }
              - { backend: default/draining:80, weight: 1, filters: [] }
              - backend: default/outside:8000
                weight: 1
                filters: []
                outside: { host: files.example.test, port: 8000 }
              - { backend: other/granted:80, weight: 1, filters: [] }
            policies: {}
      HTTPRoute/default/unresolved:
        kind: HTTPRoute
        namespace: default
        name: unresolved
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: http, hostnames: [] }]
        rules:
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends:
              - { missing: default/apq:80, weight: 1, filters: [] }
              - { missing: default/app:8080, weight: 1, filters: [] }
              - { missing: default/app:82, weight: 1, filters: [] }
              - { missing: other/private:80, weight: 1, filters: [] }
              - { missing: other/absent:80, weight: 1, filters: [] }
              - { missing: default/app, weight: 1, filters: [] }
            policies: {}
    backends:
      default/app:80: { protocol: http1, endpoints: [{ host: 10.0.0.1, port: 8080 }, { host: 10.0.0.2, port: 8080 }] }
      default/app:81: { protocol: h2c, endpoints: [{ host: 10.0.0.1, port: 8081 }, { host: 10.0.0.2, port: 8081 }] }
      default/draining:80: { protocol: http1, endpoints: [{ host: fd00::2, port: 8080 }] }
      default/outside:8000: { protocol: http1, endpoints: [{ host: files.example.test, port: 8000 }] }
      other/granted:80: { protocol: http1, endpoints: [] }
    purges: {}
