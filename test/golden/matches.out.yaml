problems:
  - "HTTPRoute default/not-at-all spec.rules[0].matches[0].headers[0].value UnsupportedValue - is not an RE2 regular expression (error parsing regexp: missing closing ): `(`)"
  - "HTTPRoute default/partly spec.rules[0].matches[0].path.value UnsupportedValue - is not an RE2 regular expression (error parsing regexp: invalid or unsupported Perl syntax: `(?=`)"
  - "HTTPRoute default/partly spec.rules[1].matches[0].path.value UnsupportedValue - is too large: it compiles to 1803 steps, and 1000 is the most"
statuses:
  Gateway default/edge:
    addresses: []
    conditions: [Accepted=True, Programmed=True, ResolvedRefs=True]
    listeners:
      - name: http
        supportedKinds:
          - { group: gateway.networking.k8s.io, kind: HTTPRoute }
          - { group: gateway.networking.k8s.io, kind: GRPCRoute }
        attachedRoutes: 3
        conditions: [Accepted=True, ResolvedRefs=True, Programmed=True, Conflicted=False NoConflicts]
    attachedListenerSets: 0
  HTTPRoute default/all:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True @7, ResolvedRefs=True @7]
  HTTPRoute default/bare:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True]
  HTTPRoute default/not-at-all:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=False UnsupportedValue, ResolvedRefs=True]
  HTTPRoute default/partly:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True, PartiallyInvalid=True UnsupportedValue]
configs:
  - name: default/edge
    settings: { replicas: 1 }
    listeners: { http: { port: 80, protocol: HTTP, policies: {} } }
    routes:
      HTTPRoute/default/all:
        kind: HTTPRoute
        namespace: default
        name: all
        createdAt: 1735689600000
        internal: false
        redirectsFrom: []
        attachments: [{ listener: http, hostnames: [] }]
        rules:
          - name: rich
            matches:
              - path: { type: Exact, value: /a }
                method: POST
                headers: [{ type: Exact, name: x-version, value: one }]
                queryParams: [{ type: RegularExpression, name: Page, value: "[0-9]+" }]
              - { path: { type: RegularExpression, value: "/v[0-9]/.*" }, headers: [], queryParams: [] }
            filters: []
            backends:
              - { backend: default/app:80, weight: 3, filters: [] }
              - { backend: default/app:80, weight: 0, filters: [] }
            timeouts: { request: 90000 }
            retry: { codes: [503], attempts: 2, backoff: 100 }
            policies: {}
      HTTPRoute/default/bare:
        kind: HTTPRoute
        namespace: default
        name: bare
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: http, hostnames: [] }]
        rules:
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends: []
            policies: {}
      HTTPRoute/default/partly:
        kind: HTTPRoute
        namespace: default
        name: partly
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: http, hostnames: [] }]
        rules:
          - matches: [{ path: { type: PathPrefix, value: /fine }, headers: [], queryParams: [] }]
            filters: []
            backends: []
            policies: {}
            position: 1
    backends: { default/app:80: { protocol: http1, endpoints: [] } }
    purges: {}
