problems:
  - HTTPRoute default/closed spec.rules[0].filters[0].extensionRef.name FilterNotFound - no filter named "apikey" is loaded; did you mean "api-key"?
  - HTTPRoute default/closed spec.rules[1].filters[0].extensionRef.kind InvalidKind - must name a core ConfigMap
  - HTTPRoute default/closed spec.rules[3].sessionPersistence UnsupportedValue - must not have both cookie and header
  - HTTPRoute default/closed spec.rules[4].filters[0].requestHeaderModifier.set[0].value UnsupportedValue - must not hold control characters
  - HTTPRoute default/closed spec.rules[4].filters[0].requestHeaderModifier.set[1].name UnsupportedValue - Content-Length belongs to the connection, and cannot be changed
  - HTTPRoute default/closed spec.rules[4].filters[0].requestHeaderModifier.set[2].value UnsupportedValue - must be a host, or host:port
  - HTTPRoute default/closed spec.rules[5].filters[0].urlRewrite.path.replaceFullPath UnsupportedValue - must be a path with no query, fragment, control character or "..;", not "/a?b"
  - HTTPRoute default/served spec.rules[0].filters[4].requestMirror.backendRef.name BackendNotFound - Service default/gone was not found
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
  HTTPRoute default/closed:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=False FilterNotFound, PartiallyInvalid=True UnsupportedValue]
  HTTPRoute default/served:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=False BackendNotFound]
configs:
  - name: default/edge
    settings: { replicas: 1 }
    listeners: { http: { port: 80, protocol: HTTP, policies: {} } }
    routes:
      HTTPRoute/default/closed:
        kind: HTTPRoute
        namespace: default
        name: closed
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: http, hostnames: [] }]
        rules:
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends: []
            policies: {}
            invalid: 'spec.rules[0].filters[0].extensionRef.name: no filter named "apikey" is loaded; did you mean "api-key"?'
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends: []
            policies: {}
            invalid: "spec.rules[1].filters[0].extensionRef.kind: must name a core ConfigMap"
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters:
              - type: ExternalAuth
                backend: default/app:80
                protocol: HTTP
                path: ""
                allowedHeaders: []
                allowedResponseHeaders: []
                maxBodySize: 0
            backends: []
            policies: {}
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends: []
            policies: {}
            invalid: "spec.rules[3].sessionPersistence: must not have both cookie and header"
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters:
              - type: RequestHeaderModifier
                set:
                  - { name: X-A, value: "a\r\nX-B: b" }
                  - { name: Content-Length, value: "0" }
                  - { name: Host, value: a/b }
                add: []
                remove: []
            backends: []
            policies: {}
            invalid: "spec.rules[4].filters[0].requestHeaderModifier.set[0].value: must not hold control characters; spec.rules[4].filters[0].requestHeaderModifier.set[1].name: Content-Length belongs to the connection, and cannot be changed; spec.rules[4].filters[0].requestHeaderModifier.set[2].value: must be a host, or host:port"
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: [{ type: URLRewrite, path: { type: ReplaceFullPath, value: /a?b } }]
            backends: []
            policies: {}
            invalid: 'spec.rules[5].filters[0].urlRewrite.path.replaceFullPath: must be a path with no query, fragment, control character or "..;", not "/a?b"'
      HTTPRoute/default/served:
        kind: HTTPRoute
        namespace: default
        name: served
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: http, hostnames: [] }]
        rules:
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters:
              - { type: RequestHeaderModifier, set: [{ name: X-A, value: "1" }], add: [], remove: [x-b] }
              - { type: URLRewrite, hostname: b.test, path: { type: ReplacePrefixMatch, value: /v2 } }
              - { type: RequestMirror, backend: default/app:80, fraction: 0.2 }
              - { type: RequestMirror, backend: default/app:80, fraction: 0.125 }
              - type: CORS
                allowOrigins: [https://*.a.test]
                allowMethods: [GET]
                allowHeaders: []
                exposeHeaders: []
                allowCredentials: false
                maxAgeSeconds: 5
              - { type: Extension, filter: api-key, options: { header: X-Key } }
            backends:
              - backend: default/app:80
                weight: 1
                filters: [{ type: ResponseHeaderModifier, set: [], add: [{ name: X-C, value: é }], remove: [] }]
            policies: {}
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters:
              - type: RequestRedirect
                scheme: https
                statusCode: 302
                path: { type: ReplaceFullPath, value: / }
            backends: []
            policies: {}
    backends: { default/app:80: { protocol: http1, endpoints: [] } }
    purges: {}
