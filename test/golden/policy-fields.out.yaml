problems: []
statuses:
  CachePolicy default/full:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True]
  CachePolicy default/least:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True]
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
  HTTPRoute default/full:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True]
  HTTPRoute default/least:
    parents:
      - parentRef: { group: gateway.networking.k8s.io, kind: Gateway, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True]
  InternalRedirectPolicy default/full:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True, ResolvedRefs=True]
  InternalRedirectPolicy default/least:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True]
  RateLimitDescriptor default/full:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True]
  RateLimitDescriptor default/least:
    ancestors:
      - ancestorRef: { group: gateway.networking.k8s.io, kind: Gateway, namespace: default, name: edge }
        controllerName: hopgate.io/gateway-controller
        conditions: [Accepted=True]
configs:
  - name: default/edge
    settings: { replicas: 1 }
    listeners: { http: { port: 80, protocol: HTTP, policies: {} } }
    routes:
      HTTPRoute/default/full:
        kind: HTTPRoute
        namespace: default
        name: full
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: http, hostnames: [] }]
        rules:
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends: []
            policies:
              redirect:
                id: default/full
                follow: { statusCodes: [301, 307], onFailure: Reject, preserveMethod: true }
                handoff: { header: X-Sendfile, action: PassThrough }
                maxRedirects: 3
                allowCrossScheme: true
                allowRepeatedRoutes: false
                maxBodySize: 1536
                forwardCredentials: true
                copyToRequest: [x-object]
                copyToResponse: []
                allowedRoutes: [{ namespace: default, name: least }]
              rateLimits:
                - id: default/full
                  matches: [{ path: { type: PathPrefix, value: / }, method: POST, headers: [], queryParams: [] }]
                  entries:
                    - { key: tenant, source: { type: header, name: x-tenant }, onMissing: Deny }
                    - key: client
                      source: { type: remoteAddress, v4Prefix: 24, v6Prefix: 64 }
                      onMissing: SharedBucket
                    - { key: page, source: { type: queryParam, name: Page }, onMissing: Skip }
                    - { key: session, source: { type: cookie, name: Session }, onMissing: SharedBucket }
                    - { key: tier, source: { type: value, value: free }, onMissing: SharedBucket }
                    - key: call
                      source:
                        type: format
                        format: [{ name: REQ, argument: :method }, " ", { name: ROUTE_NAME }, " 100", "%"]
                      onMissing: SharedBucket
                  limit: { tokens: 10737418240, per: 86400000, burst: 1000000000 }
                  overrides: [{ entries: { tenant: acme }, limit: { tokens: 2000, per: 60000, burst: 2000 } }]
                  cost: { format: { name: RESP_JSON, argument: usage.totalTokens }, reserve: 400, fallback: 400 }
                  scope: Local
                  onStoreFailure: Deny
                  chargePerHop: true
                  shadow: true
              cache:
                id: default/full
                defaultTTL: 0
                maxTTL: 3600000
                staleWhileRevalidate: 30000
                staleIfError: 300000
                maxObjectSize: 1000
                key: { includeQuery: [], headers: [accept-language], cookies: [Theme] }
                bypass: [{ path: { type: PathPrefix, value: /admin }, headers: [], queryParams: [] }]
                store: Shared
      HTTPRoute/default/least:
        kind: HTTPRoute
        namespace: default
        name: least
        createdAt: 9007199254740991
        internal: false
        redirectsFrom: []
        attachments: [{ listener: http, hostnames: [] }]
        rules:
          - matches: [{ path: { type: PathPrefix, value: / }, headers: [], queryParams: [] }]
            filters: []
            backends: []
            policies:
              redirect:
                id: default/least
                follow: { statusCodes: [302], onFailure: PassThrough, preserveMethod: false }
                handoff: { header: X-Accel-Redirect, action: Follow }
                maxRedirects: 1
                allowCrossScheme: false
                allowRepeatedRoutes: true
                maxBodySize: 1048576
                forwardCredentials: false
                copyToRequest: []
                copyToResponse: [content-type, content-disposition, cache-control, expires, set-cookie, accept-ranges]
              rateLimits:
                - id: default/least
                  matches: []
                  entries: []
                  limit: { tokens: 5, per: 1000, burst: 5 }
                  overrides: []
                  cost: { number: 1 }
                  scope: Shared
                  onStoreFailure: Local
                  chargePerHop: false
                  shadow: false
              cache:
                id: default/least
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
